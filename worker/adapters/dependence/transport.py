"""dependence/transport."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from schemas.areas.dependence.common import Side
from schemas.areas.dependence.transport import (
    DistanceCost,
    ExpressionCost,
    MatrixCost,
    TransportInterval,
    TransportRequest,
    TransportResult,
    check_matrix_fits,
    coordinate_names,
)
from schemas.distributions import FiniteDistribution, VectorDistribution
from schemas.inputs import NameIndex, name_key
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
from worker.adapters.distributions import continuous_law, read_points
from worker.adapters.expressions import compile_expression
from worker.context import JobContext
from worker.solvers.arrays import Floats
from worker.solvers.dependence.costs import CostFunction, distances, tabulate
from worker.solvers.dependence.interval import (
    SAMPLES_PER_TARGET,
    IntervalOptions,
    sampling_interval,
)
from worker.solvers.dependence.plans import Plan, optimal_plan
from worker.solvers.dependence.runaway import Runaway, find_runaway
from worker.solvers.laws import Law, equal_cells
from worker.solvers.progress import Progress, portion

Given = Law | Marginal


def transport(request: TransportRequest, context: JobContext) -> TransportResult:
    context.solver = "network simplex"
    given = _read_pair(request, context)
    sizes = request.sizes(*(len(g.masses) if isinstance(g, Marginal) else None for g in given))
    marginals = _on_points(given, sizes, request.seed)
    cost, masses = _cost(request, marginals), [marginal.masses for marginal in marginals]
    runaway = _runaway(request, given, power=1)
    sides = request.wanted_sides
    has_interval = request.source.family != "discrete" and isinstance(given[1], Marginal)
    plans, fields = {}, {}
    for index, side in enumerate(sides):
        progress = portion(context.progress, index / len(sides), (index + 1) / len(sides))
        plans[side] = plan = optimal_plan(cost, masses, side, portion(progress, 0.0, 0.5))
        warn_if_banned(cost, plan, side, context)
        if has_interval and sizes[0] > 1 and not getattr(runaway, side):
            fields[f"{side}_interval"] = _interval(request, cost, masses[1], plan, side, progress)
    if fields:
        _warn_about_interval(request, given, sizes[0], len(marginals[1].carried), context)
    values = {side: plan.value for side, plan in plans.items()}
    extras: dict[str, Any] = bound_fields(
        values, independent_mean(cost, marginals), runaway, context
    )
    if isinstance(given[1], Law):
        finite = {side: value for side, value in values.items() if not getattr(runaway, side)}
        coarse = [_on_fewer_cells(request, given, sizes, by, list(finite)) for by in COARSER]
        extras |= {"discretization_error": discretization_error([finite, *coarse], context)}
    if request.include:
        extras |= coupling_fields(marginals, {s: (p.indices, p.masses) for s, p in plans.items()})
    return TransportResult(
        certificate=Certificate.from_gap(max(plan.gap for plan in plans.values())),
        samples=sizes[0] if isinstance(given[0], Law) else None,
        grid=sizes[1] if isinstance(given[1], Law) else None,
        **fields,
        **extras,
    )


def _read(
    distribution: VectorDistribution, pointer: str, context: JobContext
) -> tuple[Given, tuple[str, ...]]:
    """The marginal, and the names of its coordinates if it has several with names."""
    if not isinstance(distribution, FiniteDistribution):
        return continuous_law(distribution), ()
    frame, masses = read_points(distribution, pointer, context)
    names = frame.columns if frame.named and len(frame.columns) > 1 else ()
    return Marginal(frame.values.reshape(len(frame), -1), masses), names


def _read_pair(request: TransportRequest, context: JobContext) -> tuple[Given, Given]:
    """A target that has the source's columns is put in the source's column order."""
    source, ours = _read(request.source, "/source", context)
    target, theirs = _read(request.target, "/target", context)
    if not (ours and theirs and isinstance(target, Marginal)):
        return source, target
    if sorted(map(name_key, ours)) == sorted(map(name_key, theirs)):
        index = NameIndex(theirs)
        order = [index.find(name, "/target/sample") for name in ours]
        return source, replace(target, points=target.points[:, order])
    return source, target


def _on_points(given: tuple[Given, Given], sizes: tuple[int, int], seed: int) -> list[Marginal]:
    """A continuous source is sampled against a finite target, and otherwise cut into cells."""
    source, target = given
    if isinstance(source, Law) and isinstance(target, Marginal):
        draws = source.sample(sizes[0], np.random.default_rng(seed))
        return [Marginal(draws[:, None], np.full(sizes[0], 1 / sizes[0])), target]
    return [
        Marginal.of(equal_cells(marginal, size)) if isinstance(marginal, Law) else marginal
        for marginal, size in zip(given, sizes, strict=True)
    ]


def _function(cost: ExpressionCost, given: tuple[Given, ...]) -> CostFunction:
    source, target = (g.points.shape[1] if isinstance(g, Marginal) else 1 for g in given)
    names = coordinate_names("x", source) + coordinate_names("y", target)
    return compile_expression(cost.expression, names, "/cost/expression")


def _cost(request: TransportRequest, marginals: list[Marginal]) -> Floats:
    source, target = (marginal.points for marginal in marginals)
    cost = request.cost
    if isinstance(cost, MatrixCost):
        check_matrix_fits(cost, len(source), len(target))
        return np.array(cost.values)
    if isinstance(cost, DistanceCost):
        return distances(source, target, float(cost.norm), cost.power)
    return tabulate(_function(cost, tuple(marginals)), [source, target])


def _runaway(request: TransportRequest, given: tuple[Given, Given], power: int) -> Runaway:
    cost = request.cost
    marginals = [g.carried if isinstance(g, Marginal) else g for g in given]
    if isinstance(cost, MatrixCost):
        return Runaway()
    if isinstance(cost, DistanceCost):
        return find_runaway(lambda x, y: np.abs(x - y) ** cost.power, marginals, power)
    return find_runaway(_function(cost, given), marginals, power)


def _interval(
    request: TransportRequest,
    cost: Floats,
    target: Floats,
    plan: Plan,
    side: Side,
    progress: Progress,
) -> TransportInterval:
    options = IntervalOptions(**request.interval.model_dump(), seed=request.seed)
    found = sampling_interval(cost, target, plan, side, options, portion(progress, 0.5, 1.0))
    return TransportInterval(**asdict(found))


def _warn_about_interval(
    request: TransportRequest,
    given: tuple[Given, Given],
    samples: int,
    targets: int,
    context: JobContext,
) -> None:
    if samples < SAMPLES_PER_TARGET * targets:
        context.warn(
            "few_samples",
            f"There are {samples:,} source points for {targets:,} target points. The interval "
            f"needs at least {SAMPLES_PER_TARGET} for each, and treats the target as exact.",
        )
    if _runaway(request, given, power=2):
        context.warn(
            "heavy_tail",
            "The cost has an infinite variance, so the sampled bounds converge slowly and the "
            "interval is too narrow. dependence/expectation uses cells in place of a sample.",
        )


def _on_fewer_cells(
    request: TransportRequest,
    given: tuple[Given, Given],
    sizes: tuple[int, int],
    by: int,
    sides: list[Side],
) -> dict[Side, float]:
    marginals = _on_points(
        given, (fewer_cells(sizes[0], by), fewer_cells(sizes[1], by)), request.seed
    )
    cost, masses = _cost(request, marginals), [marginal.masses for marginal in marginals]
    return {side: optimal_plan(cost, masses, side).value for side in sides}
