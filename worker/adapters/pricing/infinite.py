"""Payoffs whose mean is infinite under every model, which no grid can show."""

import math
from collections.abc import Sequence

from schemas.errors import InputError
from worker.adapters.pricing.dates import PricedDate
from worker.solvers.dependence.runaway import find_runaway
from worker.solvers.laws import Discrete
from worker.solvers.pricing.payoffs import Payoff


def require_finite_mean(dates: Sequence[PricedDate], payoff: Payoff) -> None:
    """Refuse a period in which every coupling, and so every martingale, pays an infinite mean."""
    laws = [date.law.law for date in dates]
    marginals = [law.merged.points[:, None] if isinstance(law, Discrete) else law for law in laws]
    for start in range(len(laws) - 1):
        found = find_runaway(payoff, marginals[start : start + 2])
        if found.lower == math.inf or found.upper == -math.inf:
            raise InputError(
                f"from {dates[start].label.name} to {dates[start + 1].label.name} the payoff has "
                "an infinite mean under every model, so its price is unbounded; cap the payoff, "
                "or use lighter tails",
                "/payoff/expression",
            )
