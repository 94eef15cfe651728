"""From studies to runs, batches and stored results."""
