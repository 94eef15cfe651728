"""Functions of x that come from a file, an array or chance."""
