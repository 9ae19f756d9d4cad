"""The request's measures and ambiguity sets as the solvers' objects."""

import math
from collections.abc import Sequence

import numpy as np

from schemas import ambiguity, measures
from schemas.inputs import weights_in_order
from worker.solvers.arrays import Floats
from worker.solvers.risk import measures as solver
from worker.solvers.risk.balls import (
    Ball,
    Box,
    DivergenceBall,
    Polyhedron,
    Support,
    WassersteinBall,
)


def to_measure(measure: measures.Measure) -> solver.Measure:
    match measure:
        case measures.Mean():
            return solver.Mean()
        case measures.Probability():
            return solver.Probability(measure.threshold)
        case measures.StopLoss():
            return solver.StopLoss(measure.threshold)
        case measures.ValueAtRisk():
            return solver.ValueAtRisk(measure.level)
        case measures.ExpectedShortfall():
            return solver.ExpectedShortfall(measure.level)
        case measures.Expectile():
            return solver.Expectile(measure.level)
    return solver.Shortfall(_to_loss(measure.loss), measure.tolerance)


def _to_loss(loss: measures.ShortfallLoss) -> solver.Loss:
    match loss:
        case measures.ExponentialLoss():
            return solver.ExponentialLoss(loss.rate)
        case measures.PowerLoss():
            return solver.PowerLoss(loss.exponent)
    return solver.PiecewiseLinearLoss(tuple(loss.slopes), tuple(loss.intercepts))


def to_norm(norm: ambiguity.Norm) -> float:
    return float(norm)


def to_divergence_ball(
    distance: ambiguity.DivergenceDistance | ambiguity.RenyiDistance, radius: float
) -> DivergenceBall:
    if isinstance(distance, ambiguity.RenyiDistance):
        return DivergenceBall("renyi", radius, distance.order)
    return DivergenceBall(distance.type, radius)


def to_ball(
    distance: ambiguity.Distance,
    radius: float,
    columns: Sequence[str],
    pointer: str = "/ambiguity",
) -> Ball:
    """The ball of this `radius`, whatever the request's. `columns` name a support's coordinates."""
    if not isinstance(distance, ambiguity.WassersteinDistance):
        return to_divergence_ball(distance, radius)
    given = distance.support
    support = None if given is None else to_support(given, columns, f"{pointer}/support")
    return WassersteinBall(radius, distance.order, to_norm(distance.norm), support)


def to_support(support: ambiguity.Support, columns: Sequence[str], pointer: str) -> Support:
    support.check_columns(columns, pointer)
    if support.matrix is not None:
        return Polyhedron(np.array(support.matrix, dtype=float), np.array(support.bound, float))

    def side(given: ambiguity.NumberOrWeights | None, default: float) -> Floats:
        if isinstance(given, list | dict):
            return np.array(weights_in_order(given, columns, pointer, default), dtype=float)
        return np.full(len(columns), default if given is None else given, dtype=float)

    return Box(side(support.low, -math.inf), side(support.high, math.inf))
