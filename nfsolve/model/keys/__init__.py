"""The keys of a problem, each read into its part of the `Equation`, or into what is measured on it."""
