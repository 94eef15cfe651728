"""Quadrature rules, on lines and on triangles."""
