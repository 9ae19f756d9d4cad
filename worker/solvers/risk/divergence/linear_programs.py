"""The worst mean with preserved means, where the dual is not smooth enough for Newton's method.

For any multipliers c, the plain worst mean of x - basis @ c bounds the answer. Both functions here
take c from a linear program, and return feasible changes q - p with that bound on their mean of x.
"""

import math

import numpy as np

from worker.solvers.arrays import Floats
from worker.solvers.linear import LinearProgram
from worker.solvers.risk.balls import DivergenceBall
from worker.solvers.risk.divergence.tilting import worst_mean

_MAX_COLUMNS = 3_000
_PRECISION = 1e-9


def variation_reweighting(
    x: Floats, basis: Floats, p: Floats, ball: DivergenceBall
) -> tuple[Floats, float]:
    """The variables are the probability added to and taken from each scenario, over the radius."""
    radius = min(max(ball.radius, 1e-300), 2.0)
    balance = np.vstack([basis.T, np.ones(len(x))])
    program = LinearProgram(tolerance=1e-10, presolve="off")
    program.add_rows(np.zeros(len(balance)), 0.0)
    program.add_rows(0.0, 1.0)
    program.add_columns(-x, 0.0, 1.0, np.vstack([balance, np.ones(len(x))]))
    program.add_columns(x, 0.0, np.minimum(p / radius, 1), np.vstack([-balance, np.ones(len(x))]))
    solution = program.solve()
    changes = np.maximum(radius * (solution.x[: len(x)] - solution.x[len(x) :]), -p)
    return changes, _priced(x, basis, p, ball, -solution.row_duals[:-2])[1]


def mixed_reweighting(
    x: Floats, basis: Floats, p: Floats, ball: DivergenceBall
) -> tuple[Floats, float]:
    """Column generation: the ball is convex, so any mixture of its members lies in it."""
    centre = np.zeros(basis.shape[1])
    changes, bound = _priced(x, basis, p, ball, centre)
    unit = max(float(np.abs(changes).sum()), 1e-300)
    program = LinearProgram(tolerance=1e-10)
    program.add_rows(centre, 0.0)
    program.add_rows(0.0, 1.0)
    # A column is kept as its multipliers, from which the few that are used are computed again.
    tried, pull = [centre], 0.8
    for _ in range(_MAX_COLUMNS):
        column = np.append(changes @ basis / unit, 1.0)[:, None]
        program.add_columns(-float(changes @ x) / unit, 0.0, math.inf, column)
        solution = program.solve()
        if bound + solution.value * unit <= _PRECISION * (bound + 1e-2 * unit) + 1e-13:
            break
        # Staying near the best multipliers so far stops the program's own from oscillating.
        multipliers = pull * centre - (1 - pull) * solution.row_duals[:-1]
        changes, proven = _priced(x, basis, p, ball, multipliers)
        if np.array_equal(multipliers, tried[-1]):
            break
        tried.append(multipliers)
        if proven < bound:
            centre, bound = multipliers, proven
    mixture = np.zeros_like(p)
    for index in np.flatnonzero(solution.x > 0):
        mixture += solution.x[index] * _priced(x, basis, p, ball, tried[index])[0]
    return mixture / max(float(solution.x.sum()), 1.0), bound


def _priced(
    x: Floats, basis: Floats, p: Floats, ball: DivergenceBall, multipliers: Floats
) -> tuple[Floats, float]:
    scores = x - basis @ multipliers
    scores -= p @ scores
    found = worst_mean(scores, p, ball)
    return found.weights - p, found.bound
