"""Integrals ∫ w(x, y) g(y, t - τ(x, y)) dy, for an integrand whose past is a polynomial on each of many pieces."""
