"""Spaces, projectors, quadrature rules and integral operators, assembled into one ODE."""
