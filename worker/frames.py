"""Series and Tables as arrays: selecting, ordering, transforming and pairing a dataset's rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.base import LARGEST_NUMBER
from schemas.errors import InputError, quoted
from schemas.inputs import DatasetSelection
from store.columns import Column
from worker.solvers.arrays import Floats, Ints

Warn = Callable[[str, str], None]


@dataclass(frozen=True)
class Frame:
    """The values of one input: (rows,) for a Series or labels, (rows, columns) for a Table.

    Arrays may be read-only.
    """

    values: NDArray[Any]
    columns: tuple[str, ...]
    pointer: str
    named: bool = True
    dates: NDArray[np.datetime64] | None = None
    """In increasing order, in seconds."""
    dataset: str | None = None
    source_rows: Ints | None = None
    """Each row's position in the dataset; None when all rows are there, in order."""

    def __len__(self) -> int:
        return len(self.values)

    def positions(self) -> Ints:
        return np.arange(len(self)) if self.source_rows is None else self.source_rows

    def take(self, rows: NDArray[Any] | slice) -> "Frame":
        dates = None if self.dates is None else self.dates[rows]
        return replace(
            self, values=self.values[rows], dates=dates, source_rows=self.positions()[rows]
        )

    def name_row(self, row: int) -> str:
        name = f"row {self.positions()[row] + 1}"
        if self.dates is None or np.isnat(self.dates[row]):
            return name
        return f"{name} ({self.dates[row].astype('datetime64[D]')})"


def select(
    selection: DatasetSelection,
    columns: list[Column],
    dates: Column | None,
    pointer: str,
    warn: Warn,
) -> Frame:
    """Order by date, cut to the period, deal with gaps, transform, then scale."""
    # Stacking as rows and transposing copies whole columns, which is several times faster.
    stacked = np.array([c.values for c in columns]).T if columns[1:] else columns[0].values[:, None]
    names = tuple(column.name for column in columns)
    stamps = None if dates is None else dates.values
    frame = Frame(stacked, names, pointer, dates=stamps, dataset=selection.dataset)
    frame = _within_period(frame, selection)
    frame = _without_gaps(frame, selection, warn)
    needed = 1 if selection.transform is None else 2
    if len(frame) < needed:
        raise InputError(
            f"{len(frame)} rows are left after start, end and missing; {needed} are needed",
            pointer,
        )
    if frame.values.dtype == object or frame.values.dtype.kind == "M":
        return frame
    with np.errstate(over="ignore", invalid="ignore"):
        if selection.transform is not None:
            frame = _transformed(frame, selection.transform, warn)
        if selection.scale != 1:
            frame = replace(frame, values=frame.values * selection.scale)
    if not max(frame.values.max(), -frame.values.min()) <= LARGEST_NUMBER:
        raise InputError(f"values must lie within +-{LARGEST_NUMBER:g}", pointer)
    return frame


def _within_period(frame: Frame, selection: DatasetSelection) -> Frame:
    if frame.dates is None:
        return frame
    dates = frame.dates
    if not (dates[1:] >= dates[:-1]).all():
        order = _date_order(dates)
        frame, dates = frame.take(order), dates[order]
    if selection.start is None and selection.end is None:
        return frame
    days = dates.astype("datetime64[D]")
    # A row with no date compares false and so stays, to be reported as a gap.
    is_early = days < np.datetime64(selection.start or "NaT", "D")
    is_late = days > np.datetime64(selection.end or "NaT", "D")
    return frame.take(~(is_early | is_late))


def _date_order(dates: NDArray[np.datetime64]) -> Ints:
    """Rows of one date keep the file's order, read from its end if the file is newest first."""
    known = dates[~np.isnat(dates)]
    if len(known) and known[0] > known[-1] and (known[1:] <= known[:-1]).all():
        return len(dates) - 1 - np.argsort(dates[::-1], kind="stable")
    return np.argsort(dates, kind="stable")


def _without_gaps(frame: Frame, selection: DatasetSelection, warn: Warn) -> Frame:
    values = frame.values
    is_empty = np.equal(values, np.array(None)) if values.dtype == object else np.isnan(values)
    is_undated = False if frame.dates is None else np.isnat(frame.dates)
    if not (is_empty.any() or np.any(is_undated)):
        return frame
    has_gap = is_empty.any(axis=1) | is_undated
    row = int(has_gap.argmax())
    column = quoted(frame.columns[is_empty[row].argmax()]) if is_empty[row].any() else "the date"
    where = f"{int(has_gap.sum())} rows have a missing value, first {frame.name_row(row)}, {column}"
    if selection.missing == "error":
        raise InputError(f'{where}; set "missing": "drop" to leave those rows out', frame.pointer)
    spans = " A change is then taken across the gap." if selection.transform else ""
    warn("rows_dropped", f"In {frame.pointer}, {where}. They were left out.{spans}")
    return frame.take(~has_gap)


def _transformed(frame: Frame, transform: str, warn: Warn) -> Frame:
    levels: Floats = frame.values
    if frame.dates is not None and (repeats := int((frame.dates[1:] == frame.dates[:-1]).sum())):
        warn(
            "repeated_dates",
            f"In {frame.pointer}, {repeats} rows repeat a date; each still gives a change.",
        )
    later = frame.take(slice(1, None))
    if transform == "differences":
        return replace(later, values=levels[1:] - levels[:-1])
    if levels.min() <= 0:
        row, column = np.argwhere(levels <= 0)[0]
        raise InputError(
            f"{transform} need positive prices, but {frame.name_row(row)}, "
            f"{quoted(frame.columns[column])} is {levels[row, column]:g}; "
            'use "differences", or no transform if these are changes already',
            f"{frame.pointer}/transform",
        )
    if transform == "returns":
        return replace(later, values=levels[1:] / levels[:-1] - 1)
    return replace(later, values=np.diff(np.log(levels), axis=0))


def align(*frames: Frame) -> tuple[Frame, ...]:
    """Pair inputs row by row. Those from one dataset keep only the rows that all of them have."""
    paired = [_shared_rows(frame, frames) for frame in frames]
    first = paired[0]
    for frame in paired[1:]:
        if len(frame) != len(first):
            raise InputError(
                f"there are {len(frame)} rows, but {first.pointer} has {len(first)}", frame.pointer
            )
        if frame.dataset and frame.dataset == first.dataset:
            is_paired = np.array_equal(frame.positions(), first.positions())
        elif frame.dates is not None and first.dates is not None:
            is_paired = np.array_equal(frame.dates, first.dates)
        elif frame.source_rows is not None and first.source_rows is not None:
            is_paired = np.array_equal(frame.source_rows, first.source_rows)
        else:
            is_paired = not (_is_reordered(frame) or _is_reordered(first))
        if not is_paired:
            raise InputError(
                f"these rows cannot be paired with those of {first.pointer}: their dates differ, "
                "or they were ordered or cut differently. Put both in one dataset",
                frame.pointer,
            )
    if not len(first):
        raise InputError("the inputs have no row in common", first.pointer)
    return tuple(paired)


def _shared_rows(frame: Frame, frames: tuple[Frame, ...]) -> Frame:
    for other in frames:
        is_sibling = other is not frame and frame.dataset and other.dataset == frame.dataset
        if is_sibling and other.source_rows is not None:
            frame = frame.take(np.isin(frame.positions(), other.source_rows))
    return frame


def _is_reordered(frame: Frame) -> bool:
    return frame.source_rows is not None and bool((np.diff(frame.source_rows) < 0).any())
