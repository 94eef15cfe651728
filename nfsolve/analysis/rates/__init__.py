"""The fit of a rate of convergence to a series of errors."""
