"""What the dates of a series say about it: its pace, its gaps, and how full its blocks are.

A record is `regular` if most of its observed days are one step apart, as gauge readings and daily
returns are; a day without a value is then a missing value. Otherwise it lists events, such as
claims, and a day without one is a day on which nothing happened.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from worker.solvers.arrays import Floats, Ints

Dates = NDArray[np.datetime64]

DAYS_PER_YEAR = 365.25
_REGULAR_SHARE = 0.7
# Holidays close a market for up to two weekdays running.
_HOLIDAY_SPACING = 3


@dataclass(frozen=True)
class Record:
    days: Dates
    """The distinct days with an observation."""
    repeated: int
    """Rows with the same date and time as the row before."""
    is_regular: bool
    skips_weekends: bool
    step: float
    """The usual distance between observed days, in weekdays if it skips weekends."""
    gaps: Ints
    """The positions in `days` after which an unusually long time passes."""

    @property
    def years(self) -> float:
        """The time under observation. A regular record's gaps do not count."""
        return len(self.days) * self.step / (DAYS_PER_YEAR * (5 / 7 if self.skips_weekends else 1))


@dataclass(frozen=True)
class CalendarBlocks:
    starts: Dates
    """The first month of each block from the first row to the last, empty ones too."""
    maxima: Floats
    counts: Ints
    completeness: Floats


def read_record(dates: Dates) -> Record:
    """`dates` are in increasing order."""
    days = dates.astype("datetime64[D]")
    days = days[np.append(True, days[1:] != days[:-1])]
    repeated = int((dates[1:] == dates[:-1]).sum())
    spacing = np.diff(days).astype(float)
    if not spacing.size:
        return Record(days, repeated, True, False, 1.0, np.empty(0, dtype=np.intp))
    usual = float(np.median(spacing))
    is_regular = bool((np.abs(spacing - usual) <= 0.15 * usual).mean() >= _REGULAR_SHARE)
    skips_weekends = is_regular and usual == 1 and bool(np.is_busday(days).all())
    if skips_weekends:
        spacing = np.busday_count(days[:-1], days[1:]).astype(float)
    if is_regular:
        is_gap = spacing > (_HOLIDAY_SPACING if skips_weekends else 1.5 * usual)
        step = spacing[~is_gap].mean()
    else:
        # A Poisson stream of events has a pause this long about once in a thousand records.
        step = spacing.mean()
        is_gap = spacing > step * math.log(1000 * len(spacing))
    return Record(days, repeated, is_regular, skips_weekends, float(step), np.flatnonzero(is_gap))


def calendar_blocks(
    values: Floats, dates: Dates, record: Record, months: int, first_month: int
) -> CalendarBlocks:
    """Blocks of this many months, one of which starts in `first_month`."""
    first, last = dates[[0, -1]].astype("datetime64[M]").astype(int)
    first -= (first - (first_month - 1)) % months
    starts = np.arange(first, last + months + 1, months).astype("datetime64[M]")
    edges = starts.astype("datetime64[D]")
    rows = np.searchsorted(dates, edges.astype(dates.dtype))
    counts = np.diff(rows)
    maxima = np.full(len(counts), np.nan)
    maxima[counts > 0] = np.maximum.reduceat(values, rows[:-1][counts > 0])
    completeness = np.where(counts > 0, _completeness(record, edges), 0.0)
    return CalendarBlocks(starts[:-1], maxima, counts, completeness)


def _completeness(record: Record, edges: Dates) -> Floats:
    """The share of each block that was under observation."""
    if record.skips_weekends:
        lengths = np.busday_count(edges[:-1], edges[1:])
    else:
        lengths = np.diff(edges).astype(int)
    if record.is_regular:
        observed = np.diff(np.searchsorted(record.days, edges)) * record.step
    else:
        first, last = record.days[[0, -1]].astype(int)
        observed = np.diff(np.clip(edges.astype(int), first - record.step, last + record.step))
    return np.minimum(observed / lengths, 1.0)
