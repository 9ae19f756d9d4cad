"""The extremes of a series, and the link between their probabilities and the series' own."""

import math
from dataclasses import dataclass

import numpy as np

from worker.solvers.arrays import Floats, Ints
from worker.solvers.extremes.tail_model import log_complement


@dataclass(frozen=True)
class Extremes:
    values: Floats
    """Block maxima or peaks, in time order."""
    threshold: float | None = None
    block_size: float = 1.0
    """Observations in a block, on average."""
    exceedance_rate: float = 1.0
    """The share of observations above the threshold."""

    def log_tail_at(self, levels: Floats) -> Floats:
        """The log tail probability of one extreme, at these levels of one observation."""
        if self.threshold is None:
            return log_complement(self.block_size * np.log(levels))
        return np.log1p(-levels) - math.log(self.exceedance_rate)

    def per_observation(self, log_tail: float) -> float:
        """The tail probability of one observation, from the log of that of one extreme."""
        if self.threshold is None:
            return float(0.0 - np.expm1(log_complement(log_tail) / self.block_size))
        return self.exceedance_rate * math.exp(log_tail)


def block_maxima(values: Floats, size: int) -> Extremes:
    """Observations after the last whole block are left out."""
    blocks = len(values) // size
    return Extremes(values[: blocks * size].reshape(blocks, size).max(axis=1), block_size=size)


def rows_above(values: Floats, threshold: float) -> Ints:
    """A value that equals the threshold but for the rounding of a change of units is not above."""
    return np.flatnonzero(values > threshold + 2 * math.ulp(threshold))


def peaks_over(values: Floats, threshold: float, run_length: int = 0) -> Extremes:
    """The largest value of each cluster. `run_length` values at or below the threshold end one."""
    rows = rows_above(values, threshold)
    peaks = values[rows]
    if run_length and rows.size:
        firsts = np.flatnonzero(np.append(True, np.diff(rows) > run_length))
        peaks = np.maximum.reduceat(peaks, firsts)
    return Extremes(peaks, threshold, exceedance_rate=len(rows) / len(values))


def intervals_run_length(rows: Ints) -> int:
    """The run length implied by the intervals estimator of the extremal index (Ferro and Segers).

    `rows` are the positions of at least two exceedances. 0 means that they do not cluster.
    """
    waits = np.diff(rows).astype(float)
    if waits.max() <= 2:
        index = 2 * waits.mean() ** 2 / (waits**2).mean()
    else:
        index = 2 * (waits - 1).mean() ** 2 / ((waits - 1) * (waits - 2)).mean()
    clusters = int(index * len(rows)) + 1
    return 0 if clusters > len(waits) else int(np.sort(waits)[-clusters])


def usual_exceedances(rows: int) -> int:
    """How many of the largest rows count as extreme by default: ever more, but a falling share."""
    return min(max(round(rows**0.6), 30), rows // 2)


def threshold_below(values: Floats, count: int) -> float:
    """The value that `count` others exceed, or fewer where it is tied."""
    return float(np.partition(values, -count - 1)[-count - 1])
