"""What is solved: problems, the equation that they state, and the built-in problems."""
