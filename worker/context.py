"""What an adapter may use while it runs: the request's data, progress and warnings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from schemas.datasets import Dataset
from schemas.inputs import (
    PROBABILITY_SUM_TOLERANCE,
    DatasetSelection,
    Labels,
    NamedTable,
    Series,
    Table,
    check_probabilities,
    inline_shape,
)
from store.columns import Column
from worker.frames import Frame, select
from worker.solvers.arrays import Floats
from worker.solvers.progress import Progress


class ColumnSource(Protocol):
    def read(self, dataset: Dataset, positions: list[int]) -> list[Column]: ...


class JobContext:
    def __init__(
        self, datasets: Mapping[str, Dataset], source: ColumnSource, progress: Progress
    ) -> None:
        self._datasets = datasets
        self._source = source
        self.progress = progress
        self.warnings: list[tuple[str, str]] = []
        self.solver: str | None = None
        """Set by the adapter: the method that produced the result, for its provenance."""

    def warn(self, code: str, message: str) -> None:
        if (code, message) not in self.warnings:
            self.warnings.append((code, message))

    def table(self, table: Table, pointer: str) -> Frame:
        if isinstance(table, DatasetSelection):
            return self._select(table, pointer)
        shape = inline_shape(table)
        rows = table.rows if isinstance(table, NamedTable) else table
        return Frame(np.array(rows, dtype=float), shape.columns, pointer, named=shape.named)

    def series(self, series: Series, pointer: str) -> Frame:
        return self._column(series, pointer, float)

    def labels(self, labels: Labels, pointer: str) -> Frame:
        """Inline labels stay the Python objects given; a dataset's are floats or strings."""
        return self._column(labels, pointer, object)

    def columns(self, dataset_id: str, names: list[str], pointer: str) -> list[Column]:
        """Columns of any type, as uploaded, for inputs that are neither a Series nor a Table."""
        dataset = self._datasets[dataset_id]
        return self._source.read(dataset, [dataset.position_of(name, pointer) for name in names])

    def column_names(self, dataset_id: str) -> list[str]:
        return [column.name for column in self._datasets[dataset_id].columns]

    def _column(self, given: Series | Labels, pointer: str, dtype: type) -> Frame:
        if isinstance(given, list):
            return Frame(np.array(given, dtype=dtype), ("x1",), pointer, named=False)
        frame = self._select(given, pointer)
        return replace(frame, values=frame.values[:, 0])

    def _select(self, selection: DatasetSelection, pointer: str) -> Frame:
        dataset = self._datasets[selection.dataset]
        positions = dataset.value_positions(selection, pointer)
        dated = dataset.date_position(selection, pointer)
        columns = self._source.read(dataset, positions if dated is None else [*positions, dated])
        dates = None if dated is None else columns.pop()
        return select(selection, columns, dates, pointer, self.warn)


def as_probabilities(values: Floats, pointer: str) -> Floats:
    """Rescale values that nearly add up to 1, and refuse any others."""
    total = values.sum()
    if values.min() < 0 or abs(total - 1) > PROBABILITY_SUM_TOLERANCE:
        check_probabilities(values.tolist(), pointer)
    return values / total
