"""Decisions whose returns are known only by their mean, covariance and family."""
