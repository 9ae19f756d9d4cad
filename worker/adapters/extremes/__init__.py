"""Adapters of the extreme value analyses."""
