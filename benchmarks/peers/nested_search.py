"""Robust ES of a maximum of affine pieces, by one scalar search inside another."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

Floats = NDArray[np.float64]


def robust_es(
    prices: Floats, slopes: Floats, intercepts: Floats, level: float, radius: float
) -> float:
    pieces = slopes @ prices.T + intercepts[:, None]
    half_squares = (slopes**2).sum(axis=1, keepdims=True) / 2

    def at_multiplier(log_multiplier: float) -> float:
        multiplier = np.exp(log_multiplier)
        losses = (pieces + half_squares / multiplier).max(axis=0)
        shortfall = minimize_scalar(
            lambda var: var + np.maximum(losses - var, 0).mean() / (1 - level),
            bracket=(losses.min(), losses.max()),
            method="golden",
        )
        return float(shortfall.fun + multiplier * radius**2 / 2 / (1 - level))

    return float(minimize_scalar(at_multiplier, bracket=(-3, 0), method="golden", tol=1e-4).fun)
