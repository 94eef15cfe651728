"""Ensembles in the report: mean, spread and paths, distributions, and weak rates."""
