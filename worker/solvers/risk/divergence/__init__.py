"""Worst cases over the reweightings of given scenarios."""
