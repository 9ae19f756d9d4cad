"""Requests and results by area. A module's or package's `ANALYSES` join the catalogue."""
