"""Ordinary problems, their true errors, and how well nfsolve's figures and rates agree with them."""
