"""Worst cases over every distribution of a family that has a given mean and covariance."""
