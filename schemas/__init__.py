"""Requests, results and the catalogue of analyses."""
