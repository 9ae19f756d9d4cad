"""Warnings for input that can be solved but is probably not what the caller meant."""

import numpy as np

from schemas.errors import listed
from schemas.measures import Measure
from worker.context import JobContext
from worker.frames import Frame
from worker.solvers.arrays import Floats
from worker.solvers.risk.tail import upper_tail

THIN_TAIL_SCENARIOS = 10
_LARGEST_USUAL_TAIL_MASS = 0.1
_SAMPLED_ROWS = 250
_SHORTEST_PATH = 100


def warn_if_not_returns(returns: Frame, context: JobContext) -> None:
    """Prices and percentages are the usual things sent in place of fractional returns."""
    sample = returns.values[:: max(1, len(returns) // _SAMPLED_ROWS)]
    typical = np.median(np.abs(sample), axis=0)
    is_price = (sample.min(axis=0) > 0) & (typical > 0.5)
    is_percent = ~is_price & ((typical > 0.3) | ((sample < -1).mean(axis=0) > 0.01))
    names = np.array(returns.columns, dtype=object)
    if is_price.any():
        context.warn(
            "looks_like_prices",
            f"The values of {listed(list(names[is_price]))} are all positive and large, like "
            'prices. If so, add "transform": "returns" to the dataset reference.',
        )
    if is_percent.any():
        context.warn(
            "looks_like_percent",
            f"The values of {listed(list(names[is_percent]))} are large for fractional returns. "
            'If they are percentages, add "scale": 0.01 to the dataset reference.',
        )


def warn_if_price_path(losses: Frame, context: JobContext) -> None:
    """Losses jump about, while prices are positive and wander in small steps."""
    path = losses.values[:_SAMPLED_ROWS]
    if len(path) < _SHORTEST_PATH or path.min() <= 0:
        return
    steps = path[1:] - path[:-1]
    is_wandering = min((steps > 0).mean(), (steps < 0).mean()) > 0.25
    if is_wandering and np.abs(steps).mean() < 0.25 * np.abs(path - path.mean()).mean():
        context.warn(
            "looks_like_prices",
            "The losses are all positive and each is close to the one before, like prices. If "
            'so, add "transform": "returns" and "scale": -1 to the dataset reference.',
        )


def warn_if_percent_weights(weights: Floats, context: JobContext) -> None:
    if abs(weights.sum() - 100) < 1e-6:
        context.warn(
            "looks_like_percent",
            "The weights add up to 100. If they are percentages, divide them by 100.",
        )


def warn_if_thin_tail(scenarios_beyond: float, level: float, context: JobContext) -> None:
    if scenarios_beyond < THIN_TAIL_SCENARIOS - 1e-9:
        context.warn(
            "thin_tail",
            f"Only {scenarios_beyond:.3g} scenarios lie beyond the level {level:g}, so the result "
            "rests on very few observations.",
        )


def warn_if_tail_mass(measure: Measure, context: JobContext) -> None:
    level = getattr(measure, "level", 1.0)
    if level <= _LARGEST_USUAL_TAIL_MASS:
        context.warn(
            "looks_like_tail_mass",
            f"A level is a confidence, so {measure.type} at {level:g} is far below the risk of the "
            f"worst {level:g} of outcomes. If those are meant, use the level {1 - level:.12g}.",
        )


def warn_if_few_beyond(
    losses: Floats, probabilities: Floats, level: float, context: JobContext
) -> None:
    """With unequal probabilities, the number of rows says nothing about the tail's."""
    if probabilities.min() == probabilities.max():
        beyond = len(losses) * (1 - level)
    else:
        tail = upper_tail(losses, probabilities, level)
        is_possible = tail.probabilities > 0
        beyond = np.sum(tail.within(1 - level)[is_possible] / tail.probabilities[is_possible])
    warn_if_thin_tail(float(beyond), level, context)
