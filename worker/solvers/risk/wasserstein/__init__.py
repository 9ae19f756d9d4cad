"""Worst cases over the ways to move given scenarios."""
