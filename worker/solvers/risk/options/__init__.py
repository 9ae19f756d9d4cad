"""Worst-case mean and ES of a piecewise-linear loss over a Wasserstein ball of order 2."""
