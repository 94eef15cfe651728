"""What a run is worth: references, error splits, a-priori bounds, rates and verdicts."""
