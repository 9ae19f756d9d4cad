"""The radius at which a divergence ball holds the true law of M scenarios, from N observations.

2 N D / phi''(1) tends to a chi-square law with M - 1 degrees of freedom. The variation distance
has no phi'', and uses P(distance >= r) <= (2^M - 2) exp(-N r^2 / 2): Hoeffding's inequality for
each proper subset of the scenarios.
"""

import math

from scipy.special import gammaincinv

from worker.solvers.risk.balls import DivergenceBall
from worker.solvers.risk.divergence.formulas import curvature


def confidence_radius(ball: DivergenceBall, cells: int, sample_size: int, level: float) -> float:
    """The ball's own radius plays no part."""
    if cells == 1:
        return 0.0
    if ball.name == "variation":
        log_subsets = cells * math.log(2) + math.log1p(-(2.0 ** (1 - cells)))
        return min(math.sqrt(2 * (log_subsets - math.log1p(-level)) / sample_size), 2.0)
    return curvature(ball) * float(gammaincinv((cells - 1) / 2, level)) / sample_size
