"""Moment bounds by brute force: a linear program over mixtures of a family's extreme laws."""

import numpy as np
from scipy.optimize import linprog

_REACHES = np.concatenate([np.linspace(1e-9, 8, 641), np.geomspace(8, 3e3, 200)])


def largest_mean(family, kind, threshold):
    """The largest `probability` above, or `stop_loss` over, a threshold; mean 0 and variance 1."""
    reaches = np.append(_REACHES, [abs(threshold) + 1e-9, np.sqrt(3), 1.0 + 1e-9])

    def payoff(points):
        return points > threshold if kind == "probability" else np.maximum(points - threshold, 0)

    if family == "any":
        points = np.concatenate([-reaches, reaches, [threshold + 1e-9]])
        values, moments = payoff(points), [points, points**2]
    elif family == "symmetric":
        values, moments = payoff(reaches) / 2 + payoff(-reaches) / 2, [0 * reaches, reaches**2]
    else:
        # Khinchine: symmetric unimodal laws are the mixtures of uniform laws on [-a, a].
        start = np.clip(threshold, -reaches, reaches)
        values = (reaches - start) / (2 * reaches)
        if kind == "stop_loss":
            values = values * ((reaches + start) / 2 - threshold)
        moments = [0 * reaches, reaches**2 / 3]
    scale = 1 + moments[1]
    matrix = np.array([np.ones_like(scale), *moments]) / scale
    return -linprog(-(values / scale), A_eq=matrix, b_eq=[1, 0, 1]).fun
