"""The linear program behind piecewise-linear risks on a Wasserstein ball with free support.

With losses L = -R w, it minimises over the weights w

    base E L + sum_k gains_k E (L - t - kinks_k)+ + penalty |w|_dual

for a given t, or adds t and minimises over it too. What is solved is the dual, which has a row for
each asset and a column y in [0, gains_k p_i] for each scenario i and kink k. Only scenarios near a
kink get a column; the others stay at the end of their range until pricing finds them misplaced.

Symbols: R (N, n) returns, p (N,) probabilities, K kinks, v (n,) the move of the scenarios.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from worker.solvers.arrays import Bools, Floats
from worker.solvers.linear import LinearProgram
from worker.solvers.portfolio.region import Region

_PRICING_TOLERANCE = 1e-10
BAND = [1.0, 2.0, 0.0]
OPTIONS = {}


@dataclass(frozen=True)
class Hinges:
    base: float
    kinks: Floats
    gains: Floats
    tail: float | None = None
    """Where t is minimised over, the share of the scenarios above it."""


@dataclass(frozen=True)
class HingeSolution:
    """For all w and t, the objective without t's own term is >= slope'w - mass t - offset."""

    x: Floats
    slope: Floats
    mass: float
    offset: float


class HingeProgram:
    """Kept between solves, so that another t or penalty starts from the last basis."""

    def __init__(
        self,
        returns: Floats,
        probabilities: Floats,
        hinges: Hinges,
        region: Region,
        norm: float,
        unit: float,
    ) -> None:
        self._returns, self._probabilities, self._hinges = returns, probabilities, hinges
        self._region, self._norm, self._unit = region, norm, unit
        self._program = LinearProgram(presolve="off", **OPTIONS)
        self._rows = len(region.low) + 2
        self._scenarios = self._kinks = np.empty(0, dtype=np.intp)
        self._caps = np.minimum(hinges.gains[:, None] * probabilities, 2.0)
        self._is_above = np.zeros(self._caps.shape, dtype=bool)
        self._has_column = np.zeros(self._caps.shape, dtype=bool)
        self._threshold = 0.0
        self._band = int(BAND[0] * region.assets + BAND[1] * math.sqrt(len(returns)) + BAND[2])

    def solve(self, start: Floats, threshold: float, penalty: float) -> HingeSolution:
        """`start` holds weights near the answer. With a `tail`, the threshold must be 0."""
        if not self._program.rows:
            self._build(self._returns @ -start, threshold)
        self._set(threshold, penalty)
        while True:
            solution = self._program.solve()
            x = -solution.row_duals[:-2]
            level = threshold - self._unit * solution.row_duals[-2]
            if not self._add_misplaced(self._returns @ -self._region.weights(x) - level):
                return self._read(self._region.verified(x), solution.x, penalty)

    def _build(self, losses: Floats, threshold: float) -> None:
        hinges, region = self._hinges, self._region
        order = np.argsort(losses)
        if hinges.tail is None:
            ranks = np.searchsorted(losses[order], threshold + hinges.kinks)
        else:
            above = np.cumsum(self._probabilities[order[::-1]])
            ranks = np.array([len(order) - 1 - np.searchsorted(above, hinges.tail)])
        is_near = np.zeros_like(self._has_column)
        for kink, rank in enumerate(ranks):
            is_near[kink, order[max(rank - self._band, 0) : rank + self._band]] = True
            self._is_above[kink, order[rank + self._band :]] = True
        fixed = (self._caps * self._is_above).sum(axis=0)
        self._fixed_slope = -(fixed + hinges.base * self._probabilities) @ self._returns
        sides = region.padded(self._fixed_slope * (region.size / self._unit))
        mass = (-math.inf, math.inf) if hinges.tail is None else (1 - fixed.sum(),) * 2
        self._program.add_rows(np.append(sides, (mass[0], 0)), np.append(sides, (mass[1], 0)))
        self._add_multipliers()
        self._first_scenario = self._program.columns
        self._add_scenarios(is_near)

    def _add_multipliers(self) -> None:
        """Columns for the move up and down in each asset, then for each limit of the region."""
        region, n, size = self._region, self._region.assets, len(self._region.low)
        normals = np.vstack([np.eye(size), region.matrix])
        low, high = np.append(region.low, region.row_low), np.append(region.high, region.row_high)
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        block = np.vstack([-normals[:n], normals[:n], normals[has_low], -normals[has_high]])
        columns = np.hstack([block, np.zeros((len(block), 2))])
        columns[: 2 * n, -1] = self._norm == 1
        costs = np.concatenate([np.zeros(2 * n), -low[has_low], high[has_high]])
        self._program.add_columns(costs, 0.0, math.inf, _by_column(columns))

    def _add_scenarios(self, chosen: Bools) -> None:
        """A column holds the change from where its scenario was fixed."""
        kinks, scenarios = np.nonzero(chosen)
        columns = np.zeros((len(scenarios), self._rows))
        columns[:, : self._region.assets] = self._returns[scenarios]
        columns *= self._region.size / self._unit
        columns[:, -2] = self._hinges.tail is not None
        caps = self._caps[chosen]
        low = -caps * self._is_above[chosen]
        costs = (self._threshold + self._hinges.kinks[kinks]) / self._unit
        self._program.add_columns(costs, low, low + caps, _by_column(columns))
        self._has_column |= chosen
        self._kinks = np.append(self._kinks, kinks)
        self._scenarios = np.append(self._scenarios, scenarios)

    def _set(self, threshold: float, penalty: float) -> None:
        if threshold != self._threshold:
            self._threshold = threshold
            columns = self._first_scenario + np.arange(len(self._kinks))
            costs = (threshold + self._hinges.kinks[self._kinks]) / self._unit
            self._program.set_costs(columns, costs)
        reach = penalty * self._region.size / self._unit
        if self._norm == 1:
            self._program.set_row_bounds(self._rows - 1, -math.inf, reach)
        else:
            self._program.set_column_bounds(np.arange(2 * self._region.assets), 0.0, reach)

    def _add_misplaced(self, excess: Floats) -> bool:
        excess = excess - self._hinges.kinks[:, None]
        error = np.where(self._is_above, -excess, excess)
        error[self._has_column] = -math.inf
        count = np.count_nonzero(error > _PRICING_TOLERANCE * self._unit)
        if count:
            # Those that are nearly misplaced come too, which saves rounds.
            taken = min(count + self._band // 4, 2 * self._band + len(self._kinks) // 2, error.size)
            worst = np.argpartition(-error, taken - 1, axis=None)[:taken]
            chosen = np.zeros_like(self._has_column)
            chosen.flat[worst] = True
            self._add_scenarios(chosen & ~self._has_column)
        return bool(count)

    def _read(self, x: Floats, values: Floats, penalty: float) -> HingeSolution:
        """Make the dual solution exactly feasible, so that what it proves does not rest on HiGHS."""
        n, at = self._region.assets, (self._kinks, self._scenarios)
        shares = self._caps * self._is_above
        fixed, caps = shares[at], self._caps[at]
        chosen = np.clip(fixed + values[self._first_scenario :], 0, caps)
        if self._hinges.tail is not None:
            missing = 1 - shares.sum() - (chosen - fixed).sum()
            room = caps - chosen if missing > 0 else chosen
            chosen += room * (missing / (room.sum() or 1.0))
        shares[at] = chosen
        move = (values[:n] - values[n : 2 * n]) * (self._unit / self._region.size)
        length = np.linalg.norm(move, self._norm)
        if length > penalty:
            move *= penalty / length
        slope = self._fixed_slope - (chosen - fixed) @ self._returns[self._scenarios] + move
        masses = shares.sum(axis=1)
        mass = self._hinges.base + float(masses.sum())
        return HingeSolution(x, slope, mass, float(masses @ self._hinges.kinks))


def _by_column(columns: Floats) -> sparse.csc_array:
    """The matrix whose columns are these rows. SciPy's own conversion is several times slower."""
    is_entry = columns != 0
    starts = np.append(0, np.cumsum(is_entry.sum(axis=1))).astype(np.int32)
    positions = np.broadcast_to(np.arange(columns.shape[1], dtype=np.int32), columns.shape)
    return sparse.csc_array((columns[is_entry], positions[is_entry], starts), columns.shape[::-1])
