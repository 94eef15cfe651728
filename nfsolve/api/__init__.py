"""`solve`, and the `Solution` that it returns."""
