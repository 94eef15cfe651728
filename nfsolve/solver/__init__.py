"""One run: the settings, the system of ODEs that they make, its cost, and the trajectory."""
