"""Reading surface meshes. Every reader keeps the order of the vertices, and leaves polygons whole."""
