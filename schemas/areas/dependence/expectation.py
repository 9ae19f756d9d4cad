"""dependence/expectation: the range of an expected cost, given any number of marginals."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from schemas.areas.dependence.common import (
    MAX_COMBINATIONS,
    MAX_MARGINALS,
    CouplingRequest,
    CouplingResult,
    check_size,
)
from schemas.base import LARGEST_NUMBER, Grid, Model, ShapeOf
from schemas.distributions import Distribution, FiniteDistribution, values_of
from schemas.errors import InputError
from schemas.expressions import ExpressionText, parse_expression
from schemas.inputs import default_names

MAX_JOINT_MARGINALS = 24
MAX_JOINT_POINTS = 3_000
MAX_COUPLING_INDICES = 5_000_000
_DEFAULT_GRID = 500
_DEFAULT_COMBINATIONS = 1_000_000


class JointExpressionCost(Model):
    type: Literal["expression"]
    expression: ExpressionText
    """In x1, x2, ..., one for each marginal."""


class ChainCost(Model):
    """The expression, summed over neighbouring marginals."""

    type: Literal["chain"]
    expression: ExpressionText
    """In x (one marginal) and y (the next)."""


class TensorCost(Model):
    """The cost of every combination of points."""

    type: Literal["tensor"]
    values: Annotated[list[Any], Field(min_length=1)]
    """Numbers in lists nested as deep as there are marginals, the first marginal outermost."""

    def shape(self) -> list[int]:
        shape: list[int] = []
        level = [self.values]
        while all(isinstance(entry, list) for entry in level):
            if len(sizes := set(map(len, level))) != 1 or 0 in sizes:
                raise InputError(
                    f"the lists at depth {len(shape) + 1} are empty or differ in length", "/values"
                )
            shape.append(sizes.pop())
            level = list(chain.from_iterable(level))
        entries: list[Any] = level
        if not all(type(v) in (int, float) and abs(v) <= LARGEST_NUMBER for v in entries):
            raise InputError(
                f"every entry at depth {len(shape)} must be a number within +-{LARGEST_NUMBER:g}",
                "/values",
            )
        return shape

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        self.shape()
        return self


class JointExpectationRequest(CouplingRequest):
    marginals: Annotated[
        list[Distribution], Field(min_length=1, max_length=MAX_MARGINALS, fail_fast=True)
    ]
    cost: Annotated[JointExpressionCost | ChainCost | TensorCost, Field(discriminator="type")]
    grid: Grid | None = None
    """Cells for each continuous marginal, and for a sample with more distinct values than that.

    By default 500 for a chain or two marginals, and otherwise what makes a million combinations.
    """

    @model_validator(mode="after")
    def _check_cost(self) -> Self:
        count = len(self.marginals)
        if isinstance(self.cost, ChainCost):
            parse_expression(self.cost.expression, ("x", "y"), "/cost/expression")
            if count < 2:
                raise InputError("a chain needs at least two marginals", "/marginals")
            return self
        check_size(count, MAX_JOINT_MARGINALS, "marginals", "use a chain cost", "/marginals")
        if isinstance(self.cost, JointExpressionCost):
            parse_expression(self.cost.expression, default_names(count), "/cost/expression")
        elif not all(isinstance(marginal, FiniteDistribution) for marginal in self.marginals):
            raise InputError(
                "a tensor needs discrete or empirical marginals; otherwise use an expression",
                "/cost/type",
            )
        return self

    def cells(self, rows: Sequence[int | None]) -> int:
        """The grid to use, given the number of points of each finite marginal."""
        if self.grid is not None:
            return self.grid
        if isinstance(self.cost, ChainCost) or len(rows) <= 2:
            longest = max((size or 0 for size in rows), default=0)
            is_whole = None not in rows and longest**2 <= MAX_COMBINATIONS
            return longest if is_whole else _DEFAULT_GRID
        fitting = (
            cells
            for cells in range(_DEFAULT_GRID, 2, -1)
            if math.prod(self.sizes(rows, cells)) <= _DEFAULT_COMBINATIONS
        )
        return next(fitting, 2)

    def sizes(self, rows: Sequence[int | None], cells: int) -> list[int]:
        """The most points that each marginal has on that grid."""
        is_tensor = isinstance(self.cost, TensorCost)
        return [
            size
            if size and (is_tensor or given.family == "discrete")
            else min(size or cells, cells)
            for given, size in zip(self.marginals, rows, strict=True)
        ]

    def check_shapes(self, shape_of: ShapeOf) -> None:
        shapes = [
            shape_of(values_of(marginal)) if isinstance(marginal, FiniteDistribution) else None
            for marginal in self.marginals
        ]
        rows = [None if shape is None else shape.rows for shape in shapes]
        sizes = self.sizes(rows, self.cells(rows))
        if isinstance(self.cost, TensorCost):
            if all(shape and shape.exact for shape in shapes):
                check_tensor_fits(self.cost.shape(), sizes)
            sizes = self.cost.shape()
        pointer = "/marginals" if self.grid is None else "/grid"
        if isinstance(self.cost, ChainCost):
            largest = max(left * right for left, right in pairwise(sizes))
            check_size(largest, MAX_COMBINATIONS, "pairs of points", "use a smaller grid", pointer)
        else:
            way_out = "use a smaller grid, a chain cost, or dependence/aggregate for a sum"
            check_size(math.prod(sizes), MAX_COMBINATIONS, "grid points", way_out, pointer)
            if len(sizes) > 2:
                check_size(sum(sizes), MAX_JOINT_POINTS, "marginal points", way_out, pointer)
        if self.include:
            # An entry costs about as much as twenty of its indices.
            indices = sum(sizes) * max(len(sizes), 20)
            way_out = "leave the coupling out, or use a smaller grid"
            check_size(indices, MAX_COUPLING_INDICES, "coupling indices", way_out, "/include")


def check_tensor_fits(shape: Sequence[int], sizes: Sequence[int]) -> None:
    if list(shape) != list(sizes):
        raise InputError(
            f"the tensor has shape {list(shape)}, but the marginals have {list(sizes)} points",
            "/cost/values",
        )


class JointExpectationResult(CouplingResult):
    grid: list[int]
    """The number of points used for each marginal."""
