"""The same portfolios in skfolio and in CVXPY, each long-only and fully invested."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from worker.solvers.arrays import Floats


def skfolio_weights(returns: Floats, level: float, radius: float) -> Floats:
    """Least worst-case ES less the mean return, with returns of at least -1."""
    from skfolio.optimization import DistributionallyRobustCVaR

    model = DistributionallyRobustCVaR(cvar_beta=level, wasserstein_ball_radius=radius)
    return model.fit(returns).weights_


def compact_es(returns: Floats, level: float, radius: float) -> float:
    weights, t = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    excess = cp.sum(cp.pos(-returns @ weights - t)) / len(returns)
    risk = t + (excess + radius * cp.norm_inf(weights)) / (1 - level)
    return cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(cp.CLARABEL)


def compact_shortfall(
    returns: Floats,
    slopes: Sequence[float],
    intercepts: Sequence[float],
    tolerance: float,
    radius: float,
) -> float:
    weights, t = cp.Variable(returns.shape[1], nonneg=True), cp.Variable()
    values, price = cp.Variable(len(returns)), cp.Variable()
    limits = [
        cp.sum(weights) == 1,
        price * radius + cp.sum(values) / len(returns) <= tolerance,
        np.max(slopes) * cp.norm_inf(weights) <= price,
    ]
    for slope, intercept in zip(slopes, intercepts, strict=True):
        limits.append(slope * (-returns @ weights - t) + intercept <= values)
    return cp.Problem(cp.Minimize(t), limits).solve(cp.CLARABEL)
