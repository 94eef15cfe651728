"""Time steppers for y' = f(t, y). They know nothing of neural fields."""
