"""How wrong a run is: references, finer runs with noise, and the search for an accuracy."""
