"""Warnings for input that can be solved but is probably not what the caller meant."""

import numpy as np

from schemas.errors import listed
from worker.context import JobContext
from worker.frames import Frame

THIN_TAIL_SCENARIOS = 10
_SAMPLED_ROWS = 2_000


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


def warn_if_thin_tail(scenarios_beyond: float, level: float, context: JobContext) -> None:
    if scenarios_beyond < THIN_TAIL_SCENARIOS - 1e-9:
        context.warn(
            "thin_tail",
            f"Only {scenarios_beyond:.3g} scenarios lie beyond the level {level:g}, so the result "
            "rests on very few observations.",
        )
