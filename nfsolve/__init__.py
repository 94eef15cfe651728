"""Neural field simulations that know their error."""
