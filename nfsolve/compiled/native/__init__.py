"""What runs as machine code, and how it is compiled and kept. Importing from here loads Numba."""
