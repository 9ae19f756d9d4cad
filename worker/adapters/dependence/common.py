"""What transport and expectation share: finite marginals, warnings and result fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from schemas.areas.dependence.common import MarginalSupport, Side
from schemas.couplings import Coupling, coupling_entries
from worker.context import JobContext
from worker.solvers.arrays import Floats, Ints
from worker.solvers.dependence.plans import Plan, banned_entries
from worker.solvers.dependence.runaway import Runaway
from worker.solvers.laws import Discrete

# A discretisation error above this share of the bounds' size earns a warning.
COARSE_SHARE = 0.05
_SLOWEST_RATIO = 0.8
COARSER = (2, 4)


@dataclass(frozen=True)
class Marginal:
    points: Floats
    """(points, coordinates)."""
    masses: Floats

    @classmethod
    def of(cls, law: Discrete) -> "Marginal":
        return cls(law.points[:, None], law.probabilities)

    @property
    def carried(self) -> Floats:
        return self.points[self.masses > 0]


def independent_mean(cost: Floats, marginals: Sequence[Marginal]) -> float:
    return float(reduce(np.matmul, [marginal.masses for marginal in reversed(marginals)], cost))


def bound_fields(
    values: Mapping[Side, float], independent: float, runaway: Runaway, context: JobContext
) -> dict[str, Any]:
    fields = {str(side): getattr(runaway, side) or value for side, value in values.items()}
    if not runaway:
        return fields | {"independent": independent}
    if not all(getattr(runaway, side) for side in values):
        context.warn(
            "heavy_tail",
            "The expected cost is infinite under some couplings. The finite bound comes from "
            "finitely many points, and may be far from the true one; compare it with a larger run.",
        )
    return fields


def fewer_cells(cells: int, by: int) -> int:
    """An even grid stays even: a cell at the centre of symmetry can hit a pole of the cost."""
    fewer = max(cells // by, 1)
    return fewer - fewer % 2 if cells % 2 == 0 and fewer > 2 else fewer


def discretization_error(grids: Sequence[Mapping[Side, float]], context: JobContext) -> float:
    """From the finite bounds on the grid, on half as many cells and on a quarter."""
    fine, half, quarter = grids
    error = max((_error(fine[side], half[side], quarter[side]) for side in fine), default=0.0)
    if error > COARSE_SHARE * max(map(abs, fine.values()), default=0.0):
        context.warn(
            "coarse_grid",
            f"Coarser grids suggest that a bound is off by {error:.3g}, so the grid is too coarse "
            "for this cost. Raise grid.",
        )
    return error


def _error(fine: float, half: float, quarter: float) -> float:
    """The last step, or all the steps to come where they shrink slowly, as under heavy tails."""
    step, before = fine - half, half - quarter
    ratio = min(step / before, _SLOWEST_RATIO) if before else 0.0
    return abs(step) * max(1.0, ratio / (1 - ratio))


def warn_if_banned(cost: Floats, plan: Plan, side: Side, context: JobContext) -> None:
    if len(entries := banned_entries(cost, plan)):
        first = plan.indices[entries[0]]
        context.warn(
            "huge_cost",
            f"The {side} bound puts a probability of {plan.masses[entries].sum():.3g} on costs far "
            f"beyond the others, such as {cost[tuple(first)]:.3g} at the points {first.tolist()}. "
            "A huge cost bans a move only for the lower bound, a hugely negative one only for the "
            "upper, and only if the marginals can be matched without it.",
        )


def coupling_fields(
    marginals: Sequence[Marginal], joints: Mapping[Side, tuple[Ints, Floats]]
) -> dict[str, Any]:
    entries = {}
    for side, (indices, masses) in joints.items():
        order = np.lexsort(indices.T[::-1])
        entries[str(side)] = coupling_entries(indices[order].tolist(), masses[order].tolist())
    supports = [
        MarginalSupport(
            points=(m.points[:, 0] if m.points.shape[1] == 1 else m.points).tolist(),
            probabilities=m.masses.tolist(),
        )
        for m in marginals
    ]
    return {"supports": supports, "coupling": Coupling(**entries)}
