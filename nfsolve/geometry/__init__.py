"""Where a field lives: boxes, surfaces, mesh files and geodesics."""
