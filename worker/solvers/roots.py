"""Scalar root finding, with failures turned into our errors."""

import math
import traceback
from collections.abc import Callable

from scipy.optimize import brentq

from worker.solvers.errors import NotConverged

_RELATIVE_TOLERANCE = 1e-15
_MAX_STEPS = 500


def find_root(
    function: Callable[[float], float], low: float, high: float, *, tolerance: float = 0.0
) -> float:
    """The root of a function that changes sign between `low` and `high`.

    `tolerance` is absolute. By default the root is found to rounding, in any units.
    """
    tolerance = max(tolerance, 1e-18 * (high - low), math.ulp(0.0))
    try:
        root = brentq(
            function, low, high, xtol=tolerance, rtol=_RELATIVE_TOLERANCE, maxiter=_MAX_STEPS
        )
    except (ValueError, RuntimeError) as error:
        if not _was_raised_by_scipy(error):
            raise
        raise NotConverged(f"no root was found between {low:g} and {high:g}: {error}") from error
    return float(root)


def _was_raised_by_scipy(error: Exception) -> bool:
    """An error in the function itself is a bug, and must not pass for a failure to converge."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals["__name__"].startswith("scipy.")


def find_increasing_root(
    function: Callable[[float], float], start: float, step: float, *, tolerance: float = 0.0
) -> float:
    """The root of a non-decreasing function, bracketed by doubling steps from `start`."""
    direction = -1.0 if function(start) > 0 else 1.0
    near = start
    for _ in range(_MAX_STEPS):
        far = near + direction * step
        if direction * function(far) >= 0:
            return find_root(function, min(near, far), max(near, far), tolerance=tolerance)
        near, step = far, 2 * step
    raise NotConverged(f"no root was found between {start:g} and {near:g}")
