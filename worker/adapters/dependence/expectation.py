"""dependence/expectation. A chain is a run of two-marginal parts; any other cost is one part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.areas.dependence.common import Side
from schemas.areas.dependence.expectation import (
    ChainCost,
    JointExpectationRequest,
    JointExpectationResult,
    TensorCost,
    check_tensor_fits,
)
from schemas.inputs import default_names
from schemas.results import Certificate
from worker.adapters.dependence.common import (
    COARSER,
    Marginal,
    bound_fields,
    coupling_fields,
    discretization_error,
    fewer_cells,
    independent_mean,
    warn_if_banned,
)
from worker.adapters.distributions import read_law
from worker.adapters.expressions import compile_expression
from worker.context import JobContext
from worker.solvers.arrays import Floats
from worker.solvers.dependence.chain import join
from worker.solvers.dependence.costs import CostFunction, tabulate
from worker.solvers.dependence.plans import Plan, optimal_plan
from worker.solvers.dependence.runaway import Runaway, find_runaway
from worker.solvers.laws import Discrete, Law, discretize, equal_cells
from worker.solvers.progress import Progress, portion


@dataclass(frozen=True)
class _Solution:
    plans: dict[Side, list[Plan]]
    independent: float

    def values(self) -> dict[Side, float]:
        return {side: math.fsum(p.value for p in plans) for side, plans in self.plans.items()}


def expectation(request: JointExpectationRequest, context: JobContext) -> JointExpectationResult:
    is_paired = isinstance(request.cost, ChainCost) or len(request.marginals) == 2
    context.solver = "network simplex" if is_paired else "column generation"
    laws = [read_law(m, f"/marginals/{i}", context) for i, m in enumerate(request.marginals)]
    cells = request.cells([len(law.points) if isinstance(law, Discrete) else None for law in laws])
    fine, *coarser = zip(
        *(_grids(request, index, law, cells) for index, law in enumerate(laws)), strict=True
    )
    progress = context.progress
    solution = _solve(request, fine, request.wanted_sides, portion(progress, 0.0, 0.85), context)
    runaway = _runaway(request, laws)
    values = solution.values()
    fields = bound_fields(values, solution.independent, runaway, context)
    finite = {side: value for side, value in values.items() if not getattr(runaway, side)}
    grids = [finite] * 3
    if finite and any(whole is not half for whole, half in zip(fine, coarser[0], strict=True)):
        stages = portion(progress, 0.85, 0.97), portion(progress, 0.97, 1.0)
        grids[1:] = (
            _solve(request, coarse, list(finite), stage, None).values()
            for coarse, stage in zip(coarser, stages, strict=True)
        )
    if request.include:
        fields |= coupling_fields(fine, {s: join(plans) for s, plans in solution.plans.items()})
    gap = max(sum(plan.gap for plan in plans) for plans in solution.plans.values())
    return JointExpectationResult(
        certificate=Certificate.from_gap(gap),
        discretization_error=discretization_error(grids, context),
        grid=[len(marginal.masses) for marginal in fine],
        **fields,
    )


def _grids(
    request: JointExpectationRequest, index: int, law: Law, cells: int
) -> tuple[Marginal, ...]:
    """The marginal on the grid and on coarser ones: one object, where nothing is approximated."""
    if isinstance(law, Discrete):
        is_fixed = request.marginals[index].family == "discrete"
        if is_fixed or isinstance(request.cost, TensorCost):
            return (Marginal.of(law),) * 3
        if len(law.merged.points) <= cells:
            return (Marginal.of(discretize(law, cells)),) * 3
    return tuple(Marginal.of(equal_cells(law, fewer_cells(cells, by))) for by in (1, *COARSER))


def _parts(request: JointExpectationRequest) -> list[slice]:
    if isinstance(request.cost, ChainCost):
        return [slice(start, start + 2) for start in range(len(request.marginals) - 1)]
    return [slice(None)]


def _function(request: JointExpectationRequest, expression: str) -> CostFunction:
    is_chain = isinstance(request.cost, ChainCost)
    names = ("x", "y") if is_chain else default_names(len(request.marginals))
    return compile_expression(expression, names, "/cost/expression")


def _cost(request: JointExpectationRequest, marginals: Sequence[Marginal]) -> Floats:
    if isinstance(request.cost, TensorCost):
        cost = np.array(request.cost.values, dtype=float)
        check_tensor_fits(cost.shape, [len(marginal.masses) for marginal in marginals])
        return cost
    function = _function(request, request.cost.expression)
    return tabulate(function, [marginal.points for marginal in marginals])


def _solve(
    request: JointExpectationRequest,
    marginals: Sequence[Marginal],
    sides: list[Side],
    progress: Progress,
    warn_through: JobContext | None,
) -> _Solution:
    parts = _parts(request)
    plans: dict[Side, list[Plan]] = {side: [] for side in sides}
    independent, steps, done = 0.0, len(parts) * len(sides), 0
    for part in parts:
        cost, masses = _cost(request, marginals[part]), [m.masses for m in marginals[part]]
        independent += independent_mean(cost, marginals[part])
        for side in sides:
            stage = portion(progress, done / steps, (done + 1) / steps)
            stage(0.0, f"solving for the {side} bound")
            plans[side].append(optimal_plan(cost, masses, side, stage))
            if warn_through:
                warn_if_banned(cost, plans[side][-1], side, warn_through)
            done += 1
    return _Solution(plans, independent)


def _runaway(request: JointExpectationRequest, laws: Sequence[Law]) -> Runaway:
    if isinstance(request.cost, TensorCost):
        return Runaway()
    function = _function(request, request.cost.expression)
    marginals = [law.merged.points[:, None] if isinstance(law, Discrete) else law for law in laws]
    found = [find_runaway(function, marginals[part]) for part in _parts(request)]
    return Runaway(
        lower=min((part.lower for part in found if part.lower), default=0.0),
        upper=max((part.upper for part in found if part.upper), default=0.0),
    )
