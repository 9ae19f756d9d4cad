"""Bounds over every joint distribution that has the given marginals."""
