"""Linear programs in HiGHS, kept alive between solves so that each starts from the last basis."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from worker.solvers.arrays import Floats
from worker.solvers.errors import Infeasible, NotConverged, Unbounded

_Status = highspy.HighsModelStatus
_DECIDED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kMemoryLimit)


@dataclass(frozen=True)
class LinearSolution:
    value: float
    x: Floats
    row_duals: Floats
    """The rate at which the minimum changes with each row's active bound."""
    reduced_costs: Floats


class LinearProgram:
    """Minimise cost'x subject to row_low <= A x <= row_high and low <= x <= high.

    Scale the data first: HiGHS drops entries below 1e-12, refuses those above 1e15, reads costs
    and bounds from 1e20 as infinite, and has absolute tolerances.
    """

    def __init__(self, *, tolerance: float = 1e-9, **options: Any) -> None:
        self._highs = highspy.Highs()
        self.set_options(
            output_flag=False,
            threads=1,
            small_matrix_value=1e-12,
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
            **options,
        )

    @property
    def rows(self) -> int:
        return self._highs.getNumRow()

    @property
    def columns(self) -> int:
        return self._highs.getNumCol()

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS refused the option {name}={value!r}")

    def add_rows(self, low: ArrayLike, high: ArrayLike, matrix: Any = None) -> None:
        """Append rows. `matrix` (dense or sparse) spans the present columns; None is empty."""
        count = np.broadcast(low, high).size if matrix is None else matrix.shape[0]
        entries = sparse.csr_array((count, self.columns) if matrix is None else matrix)
        _check(self._highs.addRows(count, *_spread(count, low, high), *_parts(entries)))

    def add_columns(
        self, cost: ArrayLike, low: ArrayLike, high: ArrayLike, matrix: Any = None
    ) -> None:
        """Append columns. `matrix` (dense or sparse) spans the present rows; None is empty."""
        count = np.broadcast(cost, low, high).size if matrix is None else matrix.shape[1]
        entries = sparse.csc_array((self.rows, count) if matrix is None else matrix)
        _check(self._highs.addCols(count, *_spread(count, cost, low, high), *_parts(entries)))

    def delete_columns(self, columns: ArrayLike) -> None:
        """Remove columns, given in increasing order. Later ones move down."""
        indices = _indices(columns)
        _check(self._highs.deleteCols(len(indices), indices))

    def delete_rows(self, rows: ArrayLike) -> None:
        """Remove rows, given in increasing order. Later ones move down."""
        indices = _indices(rows)
        _check(self._highs.deleteRows(len(indices), indices))

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        indices = _indices(columns)
        _check(self._highs.changeColsCost(len(indices), indices, *_spread(len(indices), cost)))

    def set_column_bounds(self, columns: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        indices = _indices(columns)
        bounds = _spread(len(indices), low, high)
        _check(self._highs.changeColsBounds(len(indices), indices, *bounds))

    def set_row_bounds(self, row: int, low: float, high: float) -> None:
        _check(self._highs.changeRowBounds(row, low, high))

    def solve(self) -> LinearSolution:
        self._highs.run()
        if self._highs.getModelStatus() not in _DECIDED:
            # A stale basis can stall the simplex method where a cold start does not.
            self._highs.clearSolver()
            self._highs.run()
        status = self._highs.getModelStatus()
        if status == _Status.kInfeasible:
            raise Infeasible("the constraints cannot all hold")
        if status == _Status.kUnbounded:
            raise Unbounded("the objective is unbounded")
        if status == _Status.kMemoryLimit:
            raise MemoryError
        if status != _Status.kOptimal:
            raise NotConverged(f"HiGHS stopped with '{self._highs.modelStatusToString(status)}'")
        solution = self._highs.getSolution()
        return LinearSolution(
            value=self._highs.getObjectiveValue(),
            x=np.array(solution.col_value),
            row_duals=np.array(solution.row_dual),
            reduced_costs=np.array(solution.col_dual),
        )


def _spread(count: int, *values: ArrayLike) -> list[Floats]:
    return [np.ascontiguousarray(np.broadcast_to(value, count), dtype=float) for value in values]


def _indices(positions: ArrayLike) -> Any:
    return np.atleast_1d(np.asarray(positions, dtype=np.int32))


def _parts(matrix: Any) -> tuple[Any, ...]:
    return matrix.nnz, _indices(matrix.indptr[:-1]), _indices(matrix.indices), matrix.data


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise NotConverged("HiGHS refused the problem: its numbers span too wide a range")
