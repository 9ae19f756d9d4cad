"""Adapters of the risk analyses on scenarios."""
