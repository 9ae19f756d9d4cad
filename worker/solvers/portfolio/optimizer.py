"""The portfolio of least worst-case risk, or of most expected return under a limit on that risk.

A structured method is tried first where the model has one. Whenever its measured gap is too wide,
the level method goes on from there.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.errors import (
    Infeasible,
    InvalidInput,
    NotConverged,
    SolverError,
    Unbounded,
    require_gap,
)
from worker.solvers.portfolio.constraints import Constraints, feasible_region
from worker.solvers.portfolio.level import minimise_by_levels
from worker.solvers.portfolio.models import RiskModel
from worker.solvers.portfolio.region import Cut, Optimum, Region
from worker.solvers.progress import Progress, no_progress, portion

PRECISION = 1e-8
# A gap up to this many times the one aimed for is accepted.
_SLACK = 100
# Weights without limits are sought in these boxes in turn, in multiples of the budget.
_REACHES = (16.0, 1024.0, 65536.0)
_MAX_FLOORS = 60
_LEAST_ROOM = 1e4


class EndlessLeverage(Unbounded):
    """The objective improves as long as the positions grow."""

    def __init__(self, weights: Floats) -> None:
        super().__init__("the objective is unbounded", "/constraints")
        self.weights = weights


@dataclass(frozen=True)
class Portfolio:
    weights: Floats
    worst_case: float
    expected_return: float
    gap: float
    """In the objective: the worst case, or under a risk limit the expected return."""
    cut: Cut

    def contributions(self) -> Floats:
        """Euler's split by the subgradient that proves optimality, for a homogeneous measure."""
        shares = self.weights * self.cut.slope
        sizes = np.abs(shares)
        return shares + (self.worst_case - shares.sum()) * (sizes / (sizes.sum() or 1.0)) + 0.0


@dataclass(frozen=True)
class _Attempt:
    """The best in one region. The objective is minimised, and infinite if nothing is allowed."""

    risk: Optimum
    objective: float
    gap: float
    allowed_gap: float


class Optimizer:
    """Each solve starts from the one before, so change the model's radius in place."""

    def __init__(
        self,
        model: RiskModel,
        constraints: Constraints,
        max_risk: float | None = None,
        *,
        start: Floats | None = None,
        precision: float = PRECISION,
    ) -> None:
        self.model, self._max_risk, self._precision = model, max_risk, precision
        self._region = feasible_region(constraints, model.mean)
        self._start = start
        self.method = ""

    def solve(self, progress: Progress = no_progress) -> Portfolio:
        try:
            attempt = self._widening(progress)
        except EndlessLeverage:
            raise
        except (Infeasible, Unbounded) as error:
            # The region has a point and a box, so this verdict of an inner program is wrong.
            raise NotConverged(
                "a linear program failed: the returns or the constraints span too many orders of "
                "magnitude"
            ) from error
        risk = attempt.risk
        if math.isinf(risk.value):
            raise InvalidInput(
                "every portfolio's worst case is unbounded: moving the scenarios this far uses up "
                "the whole tolerance. Lower the radius or raise the tolerance",
                "/measure/tolerance",
            )
        if math.isinf(attempt.objective):
            raise Infeasible(
                f"max_risk cannot hold: the least worst case under the constraints is "
                f"{risk.value:.9g}, but max_risk is {self._max_risk:.9g}. Raise it, or lower the "
                "radius, or relax the constraints",
                "/max_risk",
            )
        gap = require_gap(attempt.gap, attempt.allowed_gap, "the search for the portfolio")
        self._start = weights = self._region.weights(risk.x)
        return Portfolio(weights, risk.value, float(self.model.mean @ weights), gap, risk.cut)

    @cached_property
    def _boxes(self) -> list[tuple[Region, float]]:
        """Regions to try in turn, each with the weight that shows its box to be in the way."""
        region = self._region
        widest = float(np.abs(region.weights(np.maximum(region.high, -region.low))).max())
        widest /= region.size
        if widest <= _REACHES[1]:
            return [(region.boxed(_REACHES[-1]), math.inf)]
        return [(region.boxed(r), math.inf if widest <= r else r / 2) for r in _REACHES]

    def _widening(self, progress: Progress) -> _Attempt:
        earlier = None
        for region, edge in self._boxes:
            attempt = self._least_risk(
                region, None, progress if self._max_risk is None else no_progress
            )
            if self._max_risk is not None:
                attempt = self._most_return(region, attempt, self._max_risk, progress)
            weights = attempt.risk.x[: region.assets]
            if earlier and attempt.objective >= earlier.objective - earlier.allowed_gap > -math.inf:
                return earlier
            if np.abs(weights).max() < edge:
                return attempt
            earlier = attempt if math.isfinite(attempt.objective) else None
        if earlier is None:
            return attempt
        raise EndlessLeverage(weights)

    def _tolerance(self, region: Region, x: Floats, value: float) -> tuple[float, float]:
        """The size of a typical change in the worst case near x, and the gap to aim for."""
        weights = region.weights(x)
        unit = self.model.spread * max(region.size, float(np.abs(weights).max()))
        unit += abs(value - self.model.nominal(weights)) + self.model.return_weight * unit
        return unit, self._precision * unit + 1e-12 * abs(value)

    def _least_risk(
        self, region: Region, x: Floats | None, progress: Progress, limit: float = math.inf
    ) -> _Attempt:
        """`x` is a point of the region to start from. Far above `limit`, a rough answer does."""
        x = self._starting_point(region) if x is None else x
        direct = None
        # A structured method that fails on extreme numbers is no verdict on the problem.
        with suppress(SolverError):
            start = region.weights(x) if self._start is None else self._start
            direct = self.model.solve_directly(region, start)
        if direct is not None and math.isfinite(direct[0].value):
            optimum, self.method = direct
            x, tolerance = optimum.x, self._tolerance(region, optimum.x, optimum.value)[1]
            if abs(optimum.gap) <= 10 * tolerance:
                return _Attempt(optimum, optimum.value, optimum.gap, _SLACK * tolerance)
        self.method = "level method"
        x = self.model.finite_point(region, x)
        for _ in range(2):
            value, cut = self.model.oracle(region.weights(x))
            if math.isinf(value):
                return _Attempt(Optimum(x, value, value, cut), value, 0.0, 0.0)
            unit, tolerance = self._tolerance(region, x, value)
            optimum = minimise_by_levels(
                self.model.oracle,
                region,
                x,
                covariance=self.model.covariance,
                unit=unit,
                tolerance=tolerance,
                limit=limit,
                progress=progress,
            )
            # A poor start overstates the unit; then the search runs again from its answer.
            x, allowed = optimum.x, _SLACK * self._tolerance(region, optimum.x, optimum.value)[1]
            if optimum.gap <= allowed or optimum.lower > limit:
                break
        return _Attempt(optimum, optimum.value, optimum.gap, allowed)

    def _starting_point(self, region: Region) -> Floats:
        if self._start is not None and len(region.low) == region.assets:
            x = np.clip(self._start / region.size, region.low, region.high)
            if region.violation(x) <= 1e-12:
                return x
        return region.verified(region.centre())

    def _most_return(
        self, region: Region, safest: _Attempt, limit: float, progress: Progress
    ) -> _Attempt:
        """Newton's method on the least risk as a function of a floor on the return.

        The cuts, held to the limit, bound the return from above and set the next floor. Its
        portfolio, mixed with a safer `anchor`, comes within the limit by convexity.
        """
        mean, noise = self.model.mean, safest.allowed_gap / _SLACK
        best = anchor = safest.risk
        if math.isinf(best.value) or best.lower > limit + noise:
            return _Attempt(best, math.inf, 0.0, 0.0)
        require_gap(safest.gap, safest.allowed_gap, "the search for the least risk")

        def gain(x: Floats) -> float:
            return float(mean @ region.weights(x))

        aim = self._precision * region.size * float(np.ptp(mean) + 1e-4 * np.abs(mean).max())
        allowed = _SLACK * max(aim, self._precision * region.size * self.model.spread)
        cuts, limit, is_walled, is_last = region, max(limit, best.value), False, False
        for step in range(_MAX_FLOORS):
            lowest, x = cuts.least(-mean)
            gap = max(-lowest - gain(best.x), 0.0)
            if gap <= aim or is_last:
                break
            x = region.verified(x + (0.5 if is_walled else 1e-10) * (best.x - x))
            stage = portion(progress, 1 - 0.7**step, 1 - 0.7 ** (step + 1))
            attempt = self._least_risk(region.with_row(mean, gain(x), math.inf), x, stage, limit)
            found = attempt.risk
            self._start, is_walled = region.weights(found.x), math.isinf(found.value)
            ceiling = 0.0 if is_walled else limit + noise / 10
            cuts = cuts.with_row(found.cut.slope, -math.inf, ceiling - found.cut.constant)
            # Once the risk cannot be told from the limit, the bound cannot improve.
            blur = 2 * noise + min(abs(attempt.gap), attempt.allowed_gap)
            is_last, room = abs(found.value - limit) <= blur, limit - anchor.value
            # With so little room, mixing away the blur would give up real return.
            most = limit + blur if room < _LEAST_ROOM * blur else limit
            if found.value <= most:
                anchor = found
            elif not is_walled:
                allowed += is_last * (gain(found.x) - gain(anchor.x)) * blur / max(room, blur)
                found = self._mixed(region, anchor, found, limit)
            if found.value <= most and gain(found.x) >= gain(best.x):
                best = found
        return _Attempt(best, -gain(best.x), gap, allowed)

    def _mixed(self, region: Region, safer: Optimum, riskier: Optimum, limit: float) -> Optimum:
        share = (1 - 1e-9) * (limit - safer.value) / (riskier.value - safer.value)
        x = region.verified(safer.x + share * (riskier.x - safer.x))
        return replace(riskier, x=x, value=self.model.worst(region.weights(x)))
