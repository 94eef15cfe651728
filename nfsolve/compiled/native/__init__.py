"""The functions that Numba compiles. Importing from here loads Numba."""
