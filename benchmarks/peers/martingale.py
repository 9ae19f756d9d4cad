"""Martingale transport as one dense linear program, by the interior point method of HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from worker.solvers.arrays import Floats


def dense_bounds(x: Floats, mu: Floats, y: Floats, nu: Floats, payoff: Floats) -> list[float]:
    """The lowest and highest expected payoff, with one unknown for each pair of points."""
    n, m = payoff.shape
    by_source = sparse.kron(sparse.eye_array(n), np.ones((1, m)), format="csr")
    by_target = sparse.kron(np.ones((1, n)), sparse.eye_array(m), format="csr")
    drift = by_source @ sparse.diags_array((y - x[:, None]).ravel() / y.std())
    matrix = sparse.vstack([by_source, by_target, drift])
    totals = n * np.concatenate([mu, nu, np.zeros(n)])
    bounds = []
    for sign in (1, -1):
        solved = linprog(sign * payoff.ravel(), A_eq=matrix, b_eq=totals, method="highs-ipm")
        if not solved.success:
            raise RuntimeError(f"the dense program failed: {solved.message}")
        bounds.append(sign * solved.fun / n)
    return bounds
