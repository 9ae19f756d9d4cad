"""Bounds under unknown dependence."""
