"""What is solved: problems, domains, formulas and the built-in problems."""
