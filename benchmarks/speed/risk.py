"""The risk analyses: Kullback-Leibler expected shortfall beside a cone program and a sort."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.harness import (
    Comparison,
    Workload,
    require_agreement,
    side_by_side,
    timed,
    timed_job,
    upload,
)
from service.client import Client
from worker.solvers.arrays import Floats

# At level 0.99 and radius 0.005, Clarabel already fails on 2,000 scenarios.
LEVEL, RADIUS = 0.95, 0.05
USUAL_SCENARIOS = 100_000


def simulated(rows: int, columns: int = 1) -> Floats:
    return np.random.default_rng(0).standard_t(5, (rows, columns))


def shortfall_request(client: Client, losses: Floats) -> dict[str, Any]:
    return {
        "losses": {"dataset": upload(client, losses), "column": "x1"},
        "measure": {"type": "es", "level": LEVEL},
        "ambiguity": {"type": "kl", "radius": RADIUS},
    }


def exponential_cones(losses: Floats) -> float:
    """The dual program, which Clarabel solves sooner and more often than the primal one."""
    import cvxpy as cp

    count = len(losses)
    t, offset, price = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    excess, conjugates = cp.Variable(count, nonneg=True), cp.Variable(count)
    cones = cp.ExpCone(excess - offset, price * np.ones(count), conjugates)
    worst_excess = offset + price * (RADIUS - 1) + cp.sum(conjugates) / count
    problem = cp.Problem(cp.Minimize(t + worst_excess / (1 - LEVEL)), [excess >= losses - t, cones])
    return float(problem.solve(solver=cp.CLARABEL))


def nested_search(losses: Floats) -> float:
    """A second opinion where the cone program fails: the dual, minimised in both variables."""
    start, top = np.quantile(losses, LEVEL), losses.max()
    tail = losses[losses > start]

    def bound(t: float, price: float) -> float:
        excess = np.exp((np.maximum(tail, t) - top) / price).sum()
        mean = (excess + (len(losses) - len(tail)) * np.exp((t - top) / price)) / len(losses)
        return t + (top - t + price * (RADIUS + np.log(mean))) / (1 - LEVEL)

    def best_at(t: float) -> float:
        return minimize_scalar(lambda price: bound(t, price), bounds=(1e-3, 100)).fun

    return float(minimize_scalar(best_at, bounds=(start, top)).fun)


def comparisons(client: Client) -> Iterator[Comparison]:
    losses = simulated(2_000)[:, 0]
    request = shortfall_request(client, losses)
    solve = partial(client.solve, "risk/measure", request)
    require_agreement(solve()["worst_case"], exponential_cones(losses))
    seconds, cones = side_by_side(
        lambda: timed(solve).seconds, lambda: timed(lambda: exponential_cones(losses), 3).seconds
    )
    name = "KL-robust ES, 2,000 scenarios"
    yield Comparison(name, seconds, "exponential cones in CVXPY", cones, 10)

    many = simulated(1_000_000)[:, 0]
    ours = timed_job(client, "risk/measure", shortfall_request(client, many))
    require_agreement(ours.value["worst_case"], nested_search(many))
    sorts = 10 * timed(lambda: np.sort(many)).seconds
    yield Comparison("KL-robust ES, 1,000,000 scenarios", ours.seconds, "ten sorts", sorts, 1)


def _measure(client: Client, factor: int) -> dict[str, Any]:
    return shortfall_request(client, simulated(USUAL_SCENARIOS * factor))


def _reverse_stress(client: Client, factor: int) -> dict[str, Any]:
    return _measure(client, factor) | {"ambiguity": {"type": "kl"}, "target": 6.0}


def _expectation(client: Client, factor: int) -> dict[str, Any]:
    table = simulated(USUAL_SCENARIOS * factor // 5, 3)
    table[:, 0] = np.maximum(table.sum(axis=1), 0)
    dataset = upload(client, table)
    return {
        "values": {"dataset": dataset, "column": "x1"},
        "preserve_means": {"dataset": dataset, "columns": ["x2", "x3"]},
        "ambiguity": {"type": "modified_chi2", "radius": 0.5},
    }


WORKLOADS: dict[str, Workload] = {
    "risk/measure": _measure,
    "risk/reverse-stress": _reverse_stress,
    "risk/expectation": _expectation,
}
