"""Return periods and levels, as log tail probabilities of one extreme."""

import math

import numpy as np

from schemas.areas.extremes.quantile import ExtremeQuantileRequest
from schemas.errors import InputError
from worker.adapters.extremes.selection import Selection
from worker.solvers.arrays import Floats
from worker.solvers.extremes.selection import Extremes
from worker.solvers.extremes.tail_model import log_complement


def log_tails_of(
    request: ExtremeQuantileRequest, selection: Selection, extremes: Extremes
) -> Floats:
    """For the selection's own extremes, or for another choice of them from the same sample."""
    if request.levels:
        return extremes.log_tail_at(np.array(request.levels))
    log_periods = np.log(np.array(request.return_periods or []))
    if selection.periods is not None:
        return math.log(selection.periods / len(extremes.values)) - log_periods
    # A return period counts the selection's blocks, whatever the length of these.
    stretch = extremes.block_size / selection.extremes.block_size
    return log_complement(stretch * log_complement(-log_periods))


def checked_log_tails(request: ExtremeQuantileRequest, selection: Selection | None) -> Floats:
    if selection is None:
        if request.levels:
            return np.log1p(-np.array(request.levels))
        return -np.log(np.array(request.return_periods or []))
    log_tails = log_tails_of(request, selection, selection.extremes)
    if not (log_tails >= 0).any():
        return log_tails
    index, extremes = int(log_tails.argmax()), selection.extremes
    if request.levels:
        pointer, asked = f"/levels/{index}", f"the level {request.levels[index]:g}"
        limit = f"a level above {1 - extremes.exceedance_rate:.6g}"
    else:
        assert request.return_periods is not None
        pointer = f"/return_periods/{index}"
        asked = f"the return period {request.return_periods[index]:g}"
        limit = f"one above {(selection.periods or 0) / len(extremes.values):.4g}"
    if extremes.threshold is None:
        raise InputError(f"{asked} is not extreme: every block exceeds it", pointer)
    raise InputError(
        f"{asked} falls short of the threshold, where the model begins; ask for {limit}, or use "
        "a threshold that more values exceed",
        pointer,
    )
