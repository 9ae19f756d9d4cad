"""Linear interpolation as a sparse matrix."""

import numpy as np
from scipy import sparse

from worker.solvers.arrays import Floats


def interpolation_matrix(points: Floats, nodes: Floats) -> sparse.csr_array:
    """The matrix that takes values at the nodes to values at the points, flat beyond the ends."""
    position = np.interp(points, nodes, np.arange(len(nodes)))
    below = position.astype(np.intp)
    above, upward = np.minimum(below + 1, len(nodes) - 1), position - below
    rows = np.tile(np.arange(len(points)), 2)
    return sparse.csr_array(
        (np.append(1 - upward, upward), (rows, np.append(below, above))),
        shape=(len(points), len(nodes)),
    )
