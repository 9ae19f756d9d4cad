"""Sums of a few small discrete risks, by linear programs over every combination of points."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from worker.solvers.arrays import Bools, Floats
from worker.solvers.dependence.flows import outer_sum
from worker.solvers.dependence.plans import Side, optimal_plan
from worker.solvers.dependence.sums.risks import Bracket, Risks
from worker.solvers.laws import Discrete

_MAX_COMBINATIONS = 250_000
_MAX_POINTS = 200
_MAX_TERMS = 20
_MAX_PROGRAMS = 80
_NO_MASS = 1e-11


@dataclass(frozen=True)
class SumGrid:
    sums: Floats
    """The sum at each combination, with an axis for each term."""
    masses: list[Floats]

    def optimum(self, cost: Floats | Bools, side: Side) -> Bracket:
        plan = optimal_plan(cost.astype(float), self.masses, side)
        proven = plan.value + (plan.gap if side == "upper" else -plan.gap)
        return Bracket(plan.value, proven, plan.value)

    def least_stop_loss(self, threshold: float) -> Bracket:
        return self.optimum(np.maximum(self.sums - threshold, 0.0), "lower")


def sum_grid(risks: Risks, tail: float = 1.0) -> SumGrid | None:
    """The top share `tail` of every risk, if all are discrete and the grid is small."""
    points: list[Floats] = []
    masses: list[Floats] = []
    for risk in risks:
        if not isinstance(risk.law, Discrete) or len(points) + risk.count > _MAX_TERMS:
            return None
        law, step = risk.law.merged, 1 if risk.is_mirrored else -1
        weights = law.probabilities[::step]
        inside = np.minimum(weights, tail - (np.cumsum(weights) - weights)) / tail
        is_inside = inside > (_NO_MASS / 10 if tail < 1 else -math.inf)
        points += [-step * law.points[::step][is_inside]] * risk.count
        masses += [(inside if tail < 1 else weights)[is_inside]] * risk.count
    shape = [len(values) for values in points]
    if math.prod(shape) > _MAX_COMBINATIONS or (len(shape) > 2 and sum(shape) > _MAX_POINTS):
        return None
    return SumGrid(outer_sum(points).reshape(shape), [mass / mass.sum() for mass in masses])


def highest_floor(grid: SumGrid, known: Bracket) -> float:
    """The largest sum that some coupling never falls below, by bisection inside `known`."""
    levels = np.unique(grid.sums)
    slack = 1e-9 * max(abs(levels[0]), abs(levels[-1]))
    reached = max(int(np.searchsorted(levels, known.attained - slack, side="right")) - 1, 0)
    missed = int(np.searchsorted(levels, known.proven + slack, side="right"))
    while missed - reached > 1:
        middle = (reached + missed) // 2
        if grid.optimum(grid.sums < levels[middle], "lower").value <= _NO_MASS:
            reached = middle
        else:
            missed = middle
    return float(levels[reached])


def least_shortfall(grid: SumGrid, tail: float) -> Bracket:
    """The least ES: branch and bound on t + least stop-loss(t) / tail, which is not convex.

    The stop-loss falls with t at a slope of at most 1, and the best t is one of the sums.
    """
    levels = np.unique(grid.sums)
    losses: dict[int, float] = {}

    def value(index: int) -> float:
        if index not in losses:
            losses[index] = grid.least_stop_loss(levels[index]).value
        return float(levels[index] + losses[index] / tail)

    def span(left: int, right: int) -> tuple[float, int, int]:
        at_ends = min(value(left), value(right))
        bound = levels[left] + losses[left] - losses[right] + losses[right] / tail
        return (at_ends if right - left < 2 else min(at_ends, float(bound))), left, right

    spans = [span(0, len(levels) - 1)]
    while spans[0][0] < min(map(value, losses)) and len(losses) < _MAX_PROGRAMS:
        _, left, right = heapq.heappop(spans)
        heapq.heappush(spans, span(left, (left + right) // 2))
        heapq.heappush(spans, span((left + right) // 2, right))
    attained = min(map(value, losses))
    return Bracket(attained, spans[0][0], attained)
