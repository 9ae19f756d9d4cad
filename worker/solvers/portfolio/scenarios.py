"""The worst case of a portfolio over a ball around scenarios of its assets' returns."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.norms import dual_norm
from worker.solvers.portfolio.level import minimise_by_levels
from worker.solvers.portfolio.mean_risk import Blend, mean_risk, worst_with_mean
from worker.solvers.portfolio.models import RiskModel
from worker.solvers.portfolio.piecewise import PiecewiseSolver, as_piecewise
from worker.solvers.portfolio.region import Cut, Optimum, Region
from worker.solvers.risk.balls import Ball, WassersteinBall
from worker.solvers.risk.measures import Measure, PowerLoss, Shortfall
from worker.solvers.risk.scenarios import Scenarios
from worker.solvers.risk.wasserstein.expectation import escaping_move
from worker.solvers.risk.worst_case import worst_case

_SPREAD_ROWS = 256
_COVARIANCE_ROWS = 20_000


@dataclass
class ScenarioRisk(RiskModel):
    """sup over the ball of measure(L) + return_weight E L, where L = -returns @ weights."""

    returns: Floats
    probabilities: Floats
    measure: Measure
    ball: Ball
    return_weight: float = 0.0
    _solver: PiecewiseSolver = field(init=False)

    def __post_init__(self) -> None:
        self.mean = self.probabilities @ self.returns
        sizes = np.abs(self.returns[:: max(1, len(self.returns) // _SPREAD_ROWS)]).mean(axis=0)
        if not sizes.all():
            sizes = np.maximum(sizes, np.abs(self.mean))
        fallback = 0.0 if sizes.any() else float(np.abs(self.returns).max()) or 1.0
        self.spread = fallback or float(np.median(sizes[sizes > 0]))
        self._solver = PiecewiseSolver(self.returns, self.probabilities, self.spread)

    def set_radius(self, radius: float) -> None:
        """The next solve starts from the last one's basis."""
        self.ball = replace(self.ball, radius=radius)

    @cached_property
    def covariance(self) -> Floats:
        sample = self.returns[:: 1 + len(self.returns) // _COVARIANCE_ROWS]
        centred = (sample - self.mean) / self.spread
        return centred.T @ centred

    def nominal(self, weights: Floats) -> float:
        return mean_risk(
            self.measure, self.return_weight, self.returns @ -weights, self.probabilities
        )

    def worst(self, weights: Floats) -> float:
        if self.return_weight:
            return self._worst(weights)[0]
        return worst_case(self.measure, self.book(weights), self.ball).bound

    def distribution(self, weights: Floats) -> tuple[Floats, Floats]:
        blend = self._worst(weights)[1]
        assert blend is not None
        return blend.atoms()

    def oracle(self, weights: Floats) -> tuple[float, Cut]:
        bound, blend = self._worst(weights)
        if blend is None:
            return bound, Cut(self._escape(weights)[1].slope / self._largest_finite_norm(), -1.0)
        losses, probabilities = blend.atoms()
        rates = self.measure.sensitivities(losses, probabilities)
        slope = blend.gradient(self.book(weights), rates + self.return_weight * probabilities)
        value = mean_risk(self.measure, self.return_weight, losses, probabilities)
        return bound, Cut(slope, value - float(slope @ weights))

    def solve_directly(self, region: Region, start: Floats) -> tuple[Optimum, str] | None:
        piecewise = as_piecewise(self.measure, self.ball, self.return_weight)
        if piecewise is None:
            return None
        ball = self.ball
        if isinstance(ball, WassersteinBall):
            extremes = region.weights(np.maximum(region.high, -region.low))
            if dual_norm(extremes, ball.norm) >= self._largest_finite_norm():
                return None
        has_support = isinstance(ball, WassersteinBall) and ball.support is not None
        free = self.worst
        if isinstance(ball, WassersteinBall) and has_support:
            free = replace(self, ball=replace(ball, support=None)).worst
        found = self._solver.solve(piecewise, ball, region, start, free)
        if found is None or not has_support:
            return found
        return replace(found[0], value=self.worst(region.weights(found[0].x))), found[1]

    def finite_point(self, region: Region, x: Floats) -> Floats:
        limit = self._largest_finite_norm()
        if math.isinf(limit) or self._escape(region.weights(x))[0] < limit:
            return x
        unit, metric = region.size, np.eye(region.assets)
        return minimise_by_levels(
            self._escape, region, x, covariance=metric, unit=unit, tolerance=1e-9 * unit
        ).x

    def _escape(self, weights: Floats) -> tuple[float, Cut]:
        """The most loss that a move of length 1 adds, among those that can go on without end."""
        assert isinstance(self.ball, WassersteinBall)
        fall = -escaping_move(-weights, self.ball)
        return float(fall @ weights), Cut(fall, 0.0)

    def book(self, weights: Floats) -> Scenarios:
        return Scenarios.of_book(self.returns, weights, self.probabilities)

    def _worst(self, weights: Floats) -> tuple[float, Blend | None]:
        return worst_with_mean(self.measure, self.return_weight, self.book(weights), self.ball)

    def _largest_finite_norm(self) -> float:
        """Beyond this `_escape`, the ball uses up a flat-bottomed loss's whole tolerance."""
        ball, measure = self.ball, self.measure
        if not (isinstance(ball, WassersteinBall) and isinstance(measure, Shortfall)):
            return math.inf
        loss, room = measure.loss, math.inf
        if isinstance(loss, PowerLoss):
            room = measure.tolerance ** (1 / ball.order) if loss.exponent == ball.order else room
        elif ball.order == 1 and (pieces := getattr(loss, "envelope", None)):
            flat = (measure.tolerance - float(pieces.intercepts[0])) / float(pieces.slopes[-1])
            room = flat if pieces.slopes[0] == 0 else room
        return room / ball.radius if ball.radius else math.inf
