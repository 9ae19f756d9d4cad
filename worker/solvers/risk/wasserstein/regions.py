"""Supports: their simplest form, and whether points lie in them."""

import math

import numpy as np

from worker.solvers.arrays import Bools, Floats
from worker.solvers.errors import InvalidInput
from worker.solvers.risk.balls import Box, Polyhedron, Support

_ROUNDING = 1e-12


def simplest(support: Support) -> Support:
    """A box, if each face of a polyhedron bounds one coordinate. Otherwise faces of unit size."""
    if isinstance(support, Box):
        return support
    is_face = support.matrix.any(axis=1)
    sizes = np.abs(support.matrix[is_face]).max(axis=1)
    matrix = support.matrix[is_face] / sizes[:, None]
    with np.errstate(over="ignore"):
        bound = np.clip(support.bound[is_face] / sizes, -1e200, 1e200)
    if (np.count_nonzero(matrix, axis=1) > 1).any():
        return Polyhedron(matrix, bound)
    high = np.where(matrix > 0, bound[:, None], math.inf).min(axis=0, initial=math.inf)
    low = np.where(matrix < 0, -bound[:, None], -math.inf).max(axis=0, initial=-math.inf)
    return Box(low, high)


def breaches(support: Support, points: Floats) -> Bools:
    """For (n, d) points: which coordinates of a box, or faces of a polyhedron, each is beyond."""
    if isinstance(support, Box):
        rounding = _ROUNDING * np.abs(points)
        return (points < support.low - rounding) | (points > support.high + rounding)
    rounding = _ROUNDING * np.abs(points) @ np.abs(support.matrix).T
    return points @ support.matrix.T > support.bound + rounding


def check_inside(support: Support, factors: Floats, probabilities: Floats | None = None) -> None:
    """Refuse a support that leaves out a scenario of positive probability."""
    beyond = breaches(support, factors)
    if probabilities is not None:
        beyond &= probabilities[:, None] > 0
    if not beyond.any():
        return
    row, place = np.argwhere(beyond)[0]
    if isinstance(support, Box):
        where = (
            f"has {factors[row, place]:g} in column {place + 1}, outside "
            f"[{support.low[place]:g}, {support.high[place]:g}]"
        )
    else:
        where = (
            f"gives {factors[row] @ support.matrix[place]:g} in row {place + 1} of the matrix, "
            f"above its bound {support.bound[place]:g}"
        )
    raise InvalidInput(
        f"the support must hold every scenario, but {beyond.any(axis=1).sum()} lie outside it; "
        f"scenario {row + 1} {where}. Widen the support",
        "/ambiguity/support",
    )
