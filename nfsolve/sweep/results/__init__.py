"""A study's stored runs as errors.nc and as tables."""
