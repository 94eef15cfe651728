"""Noise as a series Σ e_k(x) B_k(t), whose functions e_k do not depend on the grid. A grid takes its first terms."""
