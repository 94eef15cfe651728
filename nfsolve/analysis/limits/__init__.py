"""The limit of a number under refinement, and its error bar."""
