"""Ensembles of noisy runs: their statistics, and their errors against finer runs on the same paths."""
