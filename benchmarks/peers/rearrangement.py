"""The rearrangement algorithm as it is usually written, in NumPy."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

Quantile = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def plain_worst_var(quantiles: Sequence[Quantile], level: float, cells: int) -> float:
    """The lower grid only, which is half of the usual work."""
    rng = np.random.default_rng(0)
    levels = level + (1 - level) * np.arange(cells) / cells
    falling = [quantile(levels)[::-1] for quantile in quantiles]
    table = np.array([rng.permutation(values) for values in falling])
    sums = table.sum(axis=0)
    while True:
        before = sums.min()
        for row, values in zip(table, falling, strict=True):
            sums -= row
            row[np.argsort(sums)] = values
            sums += row
        if sums.min() - before <= 1e-4 * abs(before):
            return float(sums.min())
