"""The divergences D(q, p) = sum of p phi(q / p), and Renyi's, in forms that keep their digits."""

import math

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.risk.balls import DivergenceBall

LOG_ZERO = -1e300
"""Stands for log 0, so that 0 log 0 is 0."""

_CURVATURES = {
    "kl": 1.0,
    "burg": 1.0,
    "j": 2.0,
    "chi2": 2.0,
    "modified_chi2": 2.0,
    "hellinger": 0.5,
}
_POWERS = {"kl": 0.0, "burg": -1.0, "chi2": -2.0, "modified_chi2": 1.0, "hellinger": -0.5}


def curvature(ball: DivergenceBall) -> float:
    """phi''(1). The variation distance has none."""
    return ball.order if ball.name == "renyi" else _CURVATURES[ball.name]


def power(ball: DivergenceBall) -> float:
    """The k with phi'(t) = phi''(1) (t^k - 1) / k, for all but `j` and `variation`."""
    return ball.order - 1 if ball.name == "renyi" else _POWERS[ball.name]


def divergence(ball: DivergenceBall, q: Floats, p: Floats, change: Floats, logs: Floats) -> float:
    """D(q, p), given also change = q - p and logs = log(q / p). Call it with overflow ignored."""
    match ball.name:
        case "burg":
            return float((change - p * logs).sum())
        case "j":
            return float(change @ logs)
        case "chi2":
            return float(-(change @ np.expm1(-logs)))
        case "modified_chi2":
            return float(change @ np.expm1(logs))
        case "hellinger":
            return float(change @ np.tanh(logs / 4))
        case "variation":
            return float(np.abs(change).sum())
    k = power(ball)
    if k == 0:
        return float((q * logs - change).sum())
    if k * logs.max() < 500:
        return math.log1p((q * np.expm1(k * logs) - k * change).sum()) / k
    exponents = np.log(q[q > 0]) + k * logs[q > 0]
    return float(exponents.max() + math.log(np.exp(exponents - exponents.max()).sum())) / k


def divergence_of_ratios(ball: DivergenceBall, ratios: Floats, p: Floats) -> float:
    """D(p ratios, p). Call it with overflow and division by zero ignored."""
    return divergence(ball, p * ratios, p, p * (ratios - 1), np.maximum(np.log(ratios), LOG_ZERO))


def convex_size(ball: DivergenceBall, distance: float) -> float:
    """An increasing function of the divergence that is convex in q, and close to it near 0.

    Renyi's divergence is not convex, but the order-norm of q / p is.
    """
    if ball.name != "renyi" or ball.order == 1:
        return distance
    share = (ball.order - 1) / ball.order
    return math.expm1(min(share * distance, 700.0)) / share
