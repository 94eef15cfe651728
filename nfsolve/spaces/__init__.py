"""Finite-dimensional spaces of functions. A member is held as its values at the nodes."""
