"""Radii chosen from the data, or from a target."""
