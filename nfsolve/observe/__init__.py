"""Observables, measured on the approximation as a function of x and on the dense output in t."""
