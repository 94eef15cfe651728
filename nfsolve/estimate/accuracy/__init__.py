"""Solving to a given accuracy: choosing the settings that a user leaves out, and refining them."""
