"""A portfolio's constraints: their polyhedron, or the smallest set of them that conflicts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.errors import Infeasible, InvalidInput, Unbounded
from worker.solvers.portfolio.region import NEAR_REACH, Region

_ROUNDING = 1e-12
# HiGHS reads 1e20 as infinite, so a limit further out than this could be met only in name.
_FURTHEST_LIMIT = 1e9
_MAX_DOUBLINGS = 60
_LARGEST_HOLDING = 1e4


@dataclass(frozen=True)
class Row:
    """low <= coefficients'w <= high."""

    name: str
    coefficients: Floats
    low: float
    high: float


@dataclass(frozen=True)
class Constraints:
    low: Floats
    high: Floats
    """(n,) each; infinite where there is no limit."""
    budget: float = 1.0
    min_return: float | None = None
    linear: tuple[Row, ...] = ()
    max_turnover: float | None = None
    current: Floats | None = None
    """The turnover limit applies only where these weights are known."""


def feasible_region(constraints: Constraints, mean: Floats) -> Region:
    """Raises Infeasible, naming constraints that conflict and would not if any one were dropped."""
    system = _System(constraints, mean)
    system.check_budget()
    region = system.region(system.names)
    if len(region.matrix) > 1:
        if not system.is_feasible(system.names):
            raise system.explain(_conflict(system, [], system.names))
        for _ in range(_MAX_DOUBLINGS):
            if _has_point(region.boxed(NEAR_REACH)):
                break
            system.size *= 2
            region = system.region(system.names)
    return _tightened(region, constraints.budget / system.size)


def _tightened(region: Region, budget: float) -> Region:
    """Add the bounds that the budget implies: no weight is above it less the others' floors."""
    low, high, n = region.low.copy(), region.high.copy(), region.assets
    if np.abs(region.low[:n]).max() < _FURTHEST_LIMIT:
        high[:n] = np.minimum(high[:n], low[:n] + max(budget - low[:n].sum(), 0.0))
    elif np.abs(region.high[:n]).max() < _FURTHEST_LIMIT:
        low[:n] = np.maximum(low[:n], high[:n] - max(high[:n].sum() - budget, 0.0))
    return replace(region, low=low, high=high)


class _System:
    """The constraints by name, so that any subset can be tested."""

    def __init__(self, constraints: Constraints, mean: Floats) -> None:
        self._given = given = constraints
        rows = [Row("budget", np.ones(len(mean)), given.budget, given.budget), *given.linear]
        if given.min_return is not None:
            rows.append(Row("min_return", mean, given.min_return, math.inf))
        self._rows = {row.name: row for row in rows}
        self.names = ["min_weight", "max_weight", *self._rows]
        forced = max(abs(given.budget), given.low.max(), -given.high.min())
        if given.max_turnover is not None and given.current is not None:
            self.names.append("max_turnover")
            held = np.abs(given.current).max()
            if held > _LARGEST_HOLDING * forced > 0:
                raise InvalidInput(
                    f"a current weight of {held:g} is over {_LARGEST_HOLDING:g} times the budget; "
                    "give both in one unit",
                    "/constraints/current_weights",
                )
            forced = max(forced, held)
        limits = np.abs(np.concatenate([given.low, given.high]))
        self.size = float(forced or min(limits[limits > 0].min(initial=math.inf), 1.0))

    def check_budget(self) -> None:
        low, high, budget = self._given.low, self._given.high, self._given.budget
        for name, total, sign in (("max_weight", high.sum(), 1), ("min_weight", low.sum(), -1)):
            if sign * (budget - total) > _ROUNDING * self.size:
                raise Infeasible(
                    f"{name} and budget conflict: the {len(low)} limits add up to {total:.9g}, "
                    f"but the weights must add up to {budget:.9g}. Relax one of them",
                    f"/constraints/{name}",
                )

    def region(self, names: Sequence[str]) -> Region:
        given, n = self._given, len(self._given.low)
        rows = [self._rows[name] for name in names if name in self._rows]
        matrix = np.array([row.coefficients for row in rows]).reshape(len(rows), n)
        largest = np.abs(matrix).max(axis=1)
        largest[largest == 0] = 1.0
        with np.errstate(over="ignore"):
            region = Region(
                assets=n,
                size=self.size,
                low=given.low / self.size if "min_weight" in names else np.full(n, -math.inf),
                high=given.high / self.size if "max_weight" in names else np.full(n, math.inf),
                matrix=matrix / largest[:, None],
                row_low=_near([row.low for row in rows] / largest / self.size),
                row_high=-_near([-row.high for row in rows] / largest / self.size),
            )
        if given.max_turnover is None or "max_turnover" not in names:
            return region
        return self._with_turnover(region, given.max_turnover)

    def _with_turnover(self, region: Region, limit: float) -> Region:
        """Helper variables u >= 0 bound the purchases, and the turnover is sum(2 u - change)."""
        assert self._given.current is not None
        n, current = region.assets, self._given.current
        limit = min(limit, _FURTHEST_LIMIT * self.size)
        blocks = [
            [region.matrix, np.zeros_like(region.matrix)],
            [np.eye(n), -np.eye(n)],
            [np.full(n, -0.5), np.ones(n)],
        ]
        sides = np.append(current, (limit - current.sum()) / 2) / self.size
        return replace(
            region,
            low=np.append(region.low, np.zeros(n)),
            high=np.append(region.high, np.full(n, limit / self.size)),
            matrix=np.block(blocks),
            row_low=np.append(region.row_low, np.full(n + 1, -math.inf)),
            row_high=np.append(region.row_high, sides),
        )

    def is_feasible(self, names: Sequence[str]) -> bool:
        region = self.region(names)
        if (region.row_low >= _FURTHEST_LIMIT).any() or (region.row_high <= -_FURTHEST_LIMIT).any():
            return False
        return _has_point(region)

    def explain(self, conflict: list[str]) -> Infeasible:
        *others, last = sorted(conflict, key=self.names.index)
        names = f"{', '.join(others)} and {last} conflict" if others else f"{last} cannot hold"
        return Infeasible(
            f"{names}: {self._shortfall(others, last)}. Relax one of them", f"/constraints/{last}"
        )

    def _shortfall(self, others: list[str], last: str) -> str:
        """How near the other constraints let the last one come."""
        if last == "max_turnover":
            assert self._given.current is not None
            region = self._with_turnover(self.region(others), _FURTHEST_LIMIT * self.size)
            needed = 2 * self.size * _lowest(region, region.matrix[-1]) + self._given.current.sum()
            return (
                f"the others need a turnover of at least {needed:.6g} from current_weights, "
                f"but {self._given.max_turnover:.6g} is allowed"
            )
        row, region = self._rows[last], self.region(others)
        what = "the expected return" if last == "min_return" else "its sum"
        most = -self.size * _lowest(region, -row.coefficients) + 0.0
        if most < row.low:
            return f"{what} can be at most {most:.6g}, but {last} asks for {row.low:.6g}"
        least = self.size * _lowest(region, row.coefficients)
        if least > row.high:
            return f"{what} is at least {least:.6g}, but {last} allows {row.high:.6g}"
        return f"{last} needs weights of over {_FURTHEST_LIMIT:g} times the budget"


def _has_point(region: Region) -> bool:
    try:
        region.program().solve()
    except Infeasible:
        return False
    return True


def _near(lower_limits: Floats) -> Floats:
    clipped = np.minimum(lower_limits, _FURTHEST_LIMIT)
    return np.where(clipped < -_FURTHEST_LIMIT, -math.inf, clipped)


def _lowest(region: Region, cost: Floats) -> float:
    largest = float(np.abs(cost).max()) or 1.0
    program = region.program()
    program.set_costs(np.arange(len(cost)), cost / largest)
    try:
        return largest * program.solve().value
    except Unbounded:
        return -math.inf


def _conflict(system: _System, kept: list[str], suspects: list[str]) -> list[str]:
    """The fewest suspects that conflict with `kept`, by halving. Together they all conflict."""
    if kept and not system.is_feasible(kept):
        return []
    if len(suspects) == 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_second = _conflict(system, kept + first, second)
    return _conflict(system, kept + from_second, first) + from_second
