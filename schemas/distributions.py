"""Distributions, told apart by `family`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from schemas.base import Model, Number, Positive
from schemas.errors import InputError
from schemas.inputs import (
    ColumnReference,
    Matrix,
    NamedTable,
    Numbers,
    Series,
    TableReference,
    check_probabilities,
)

# Parameters are bounded so that quantiles far in the tail still fit in a double.
TailShape = Annotated[float, Field(ge=-10, le=10)]


class NormalDistribution(Model):
    family: Literal["normal"]
    mean: Number
    std: Positive


class LognormalDistribution(Model):
    """The logarithm is normal with mean `mu` and standard deviation `sigma`."""

    family: Literal["lognormal"]
    mu: Annotated[float, Field(ge=-230, le=230)]
    sigma: Annotated[float, Field(gt=0, le=20)]


class StudentDistribution(Model):
    """location + scale T, where T has Student's law. `scale` is not the standard deviation."""

    family: Literal["student_t"]
    df: Annotated[float, Field(ge=0.2, le=1e9)]
    location: Number = 0.0
    scale: Positive = 1.0


class UniformDistribution(Model):
    family: Literal["uniform"]
    low: Number
    high: Number

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise InputError(f"low {self.low:g} must be below high {self.high:g}", "/low")
        return self


class ExponentialDistribution(Model):
    family: Literal["exponential"]
    scale: Positive
    """The mean."""


class GammaDistribution(Model):
    """The mean is shape x scale."""

    family: Literal["gamma"]
    shape: Annotated[float, Field(ge=1e-3, le=1e6)]
    scale: Positive


class GpdDistribution(Model):
    """Generalised Pareto: P(X > x) = (1 + shape (x - location) / scale) ** (-1 / shape)."""

    family: Literal["gpd"]
    shape: TailShape
    """Positive for a heavy tail. From 1 on, the mean is infinite."""
    scale: Positive
    location: Number = 0.0


class GevDistribution(Model):
    """Generalised extreme value: -log P(X <= x) has the form of the `gpd` tail."""

    family: Literal["gev"]
    shape: TailShape
    """Positive for a heavy tail. From 1 on, the mean is infinite."""
    scale: Positive
    location: Number = 0.0


def _form_of_values(value: Any) -> str | None:
    if isinstance(value, list):
        return "<rows>" if value and isinstance(value[0], list) else "<list>"
    if not isinstance(value, dict | Model):
        return None
    fields = value if isinstance(value, dict) else type(value).model_fields
    if "dataset" not in fields:
        return "<object>"
    return "<column>" if "column" in fields else "<dataset>"


def _numbers_or_vectors(expected: str) -> Discriminator:
    return Discriminator(
        _form_of_values, custom_error_type="wrong_form", custom_error_message=f"expected {expected}"
    )


Points = Annotated[
    Annotated[Numbers, Tag("<list>")] | Annotated[Matrix, Tag("<rows>")],
    _numbers_or_vectors("a list of numbers, or a list of vectors"),
]
SeriesOrTable = Annotated[
    Annotated[Numbers, Tag("<list>")]
    | Annotated[Matrix, Tag("<rows>")]
    | Annotated[NamedTable, Tag("<object>")]
    | Annotated[ColumnReference, Tag("<column>")]
    | Annotated[TableReference, Tag("<dataset>")],
    _numbers_or_vectors("a list of numbers or rows, {columns, rows} or a dataset reference"),
]


class VectorPointsDistribution(Model):
    """Finitely many numbers or vectors."""

    family: Literal["discrete"]
    points: Points
    probabilities: Numbers | None = None
    """By default, all equal."""

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        if self.probabilities is None:
            return self
        if len(self.probabilities) != len(self.points):
            raise InputError(
                f"there are {len(self.probabilities)} probabilities for {len(self.points)} points",
                "/probabilities",
            )
        check_probabilities(self.probabilities, "/probabilities")
        return self


class PointsDistribution(VectorPointsDistribution):
    """Finitely many numbers."""

    points: Numbers


class VectorEmpiricalDistribution(Model):
    """Equal weight on each observed number or vector."""

    family: Literal["empirical"]
    sample: SeriesOrTable


class EmpiricalDistribution(VectorEmpiricalDistribution):
    """Equal weight on each observation."""

    sample: Series


ContinuousDistribution = (
    NormalDistribution
    | LognormalDistribution
    | StudentDistribution
    | UniformDistribution
    | ExponentialDistribution
    | GammaDistribution
    | GpdDistribution
    | GevDistribution
)
FiniteDistribution = VectorPointsDistribution | VectorEmpiricalDistribution

Distribution = Annotated[
    ContinuousDistribution | PointsDistribution | EmpiricalDistribution,
    Field(discriminator="family"),
]
VectorDistribution = Annotated[
    ContinuousDistribution | FiniteDistribution, Field(discriminator="family")
]


def values_of(distribution: FiniteDistribution) -> Any:
    """The points or the sample, as `shape_of` takes them."""
    if isinstance(distribution, VectorPointsDistribution):
        return distribution.points
    return distribution.sample
