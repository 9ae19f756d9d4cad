"""Covariance and correlation tables, whose rows are in the order of their columns."""

from collections.abc import Sequence

from schemas.base import Shape
from schemas.errors import InputError, listed
from schemas.inputs import Table, Weights, weights_in_order


def check_moment_source(
    mean: Weights | None, covariance: Table | None, returns: Table | None
) -> None:
    has_moments = mean is not None or covariance is not None
    if has_moments == (returns is not None):
        raise InputError("give either returns, or mean and covariance", "/returns")
    if has_moments and (mean is None or covariance is None):
        missing = "mean" if mean is None else "covariance"
        raise InputError("mean and covariance go together", f"/{missing}")


def check_square(shape: Shape, size: int, pointer: str, source: str) -> None:
    too_few_rows = shape.rows < size
    if len(shape.columns) != size or too_few_rows or (shape.exact and shape.rows != size):
        raise InputError(
            f"this must be {size} x {size} to match {source}, "
            f"but it is {shape.rows} x {len(shape.columns)}",
            pointer,
        )


def column_order(shape: Shape, names: Sequence[str], pointer: str, source: str) -> list[int]:
    """For each name, its row and column in a square table: by name if the table has names."""
    check_square(shape, len(names), pointer, source)
    if not shape.named:
        return list(range(len(names)))
    positions: dict[str, float] = {name: index for index, name in enumerate(shape.columns)}
    try:
        return [int(position) for position in weights_in_order(positions, names, pointer)]
    except InputError as error:
        raise InputError(
            f"the columns must be {listed(tuple(names))}, as in {source}: {error.message}", pointer
        ) from error
