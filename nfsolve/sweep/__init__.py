"""From a config to runs, batches, datasets and tables."""
