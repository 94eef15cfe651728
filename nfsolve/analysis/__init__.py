"""What a run is worth: error splits, a-priori bounds, rates and verdicts."""
