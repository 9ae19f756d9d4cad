"""Ambiguity sets, and the rules that choose a radius from the data."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from schemas.base import Level, Model, NonNegative, Number, Radii, Resamples
from schemas.errors import InputError
from schemas.inputs import Matrix, Numbers, Weights, weights_in_order
from schemas.limits import LIMITS
from schemas.measures import Measure, Shortfall

DivergenceName = Literal["kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation"]
MomentFamily = Literal["any", "symmetric", "symmetric_unimodal", "gaussian"]
Norm = Literal[1, 2, "inf"]


def number_or(expected: str) -> Discriminator:
    """Tells apart the members of a union tagged `<number>` and `<other>`."""

    def form(value: Any) -> str | None:
        if isinstance(value, dict | list | Model):
            return "<other>"
        return "<number>" if isinstance(value, int | float) else None

    return Discriminator(
        form,
        custom_error_type="wrong_form",
        custom_error_message=f"expected a number or {expected}",
    )


class ConfidenceRule(Model):
    """The radius at which the ball holds the true distribution with this confidence."""

    rule: Literal["confidence"]
    level: Level = 0.95
    cells: Annotated[int, Field(ge=2, le=LIMITS.max_grid)] | None = None
    """Reduce the scenarios to this many Voronoi cells. By default only continuous data is."""
    sample_size: Annotated[int, Field(ge=1, le=10**15)] | None = None
    """The number of observations behind the given probabilities."""


class CrossValidationRule(Model):
    """The candidate radius that does best on held-out rows."""

    rule: Literal["cross_validation"]
    folds: Annotated[int, Field(ge=2, le=100)] = 5
    candidates: Radii | None = None
    """By default, a grid scaled to the data."""


class BootstrapRule(Model):
    """The smallest radius whose worst case on a resample covers the rows left out often enough."""

    rule: Literal["bootstrap"]
    reliability: Level = 0.9
    """The share of resamples that must be covered."""
    resamples: Resamples = 100
    candidates: Radii | None = None
    """Choose among these radii only."""


RadiusRule = Annotated[
    ConfidenceRule | CrossValidationRule | BootstrapRule, Field(discriminator="rule")
]
Radius = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[RadiusRule, Tag("<other>")],
    number_or("{rule, ...}"),
]
NumberOrWeights = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Weights, Tag("<other>")],
    number_or("one number for each column"),
]


class Support(Model):
    """Where scenarios may move: a box (`low`, `high`) or a polyhedron (matrix x <= bound)."""

    low: NumberOrWeights | None = None
    """One number for all columns, or one for each. A column that is not named has no bound."""
    high: NumberOrWeights | None = None
    """As `low`."""
    matrix: Matrix | None = None
    """A row for each face, in column order."""
    bound: Numbers | None = None
    """One number for each face."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        is_box = self.low is not None or self.high is not None
        is_polyhedron = self.matrix is not None or self.bound is not None
        if is_box == is_polyhedron:
            raise InputError("give either low and/or high, or matrix and bound")
        if is_polyhedron and len(self.matrix or ()) != len(self.bound or ()):
            raise InputError(
                f"the matrix has {len(self.matrix or ())} rows but there are "
                f"{len(self.bound or ())} bounds",
                "/bound",
            )
        if isinstance(self.low, float) and isinstance(self.high, float) and self.low > self.high:
            raise InputError(f"low {self.low:g} is above high {self.high:g}", "/low")
        return self

    def check_columns(self, columns: Sequence[str], pointer: str) -> None:
        """Refuse a support that does not fit the scenarios' columns."""
        if self.matrix is not None and len(self.matrix[0]) != len(columns):
            raise InputError(
                f"the matrix has {len(self.matrix[0])} columns, but a scenario has {len(columns)}",
                f"{pointer}/matrix",
            )
        for name, side in (("low", self.low), ("high", self.high)):
            if isinstance(side, list | dict):
                weights_in_order(side, columns, f"{pointer}/{name}")


class DivergenceDistance(Model):
    """Reweights the given scenarios, and adds none."""

    type: DivergenceName


class RenyiDistance(Model):
    """Reweights the given scenarios, and adds none. Order 1 is Kullback-Leibler."""

    type: Literal["renyi"]
    order: Annotated[float, Field(ge=1, le=1000)]


class WassersteinDistance(Model):
    """Moves the scenarios. The radius is the distance, not its power."""

    type: Literal["wasserstein"]
    order: Literal[1, 2] = 1
    norm: Norm = 1
    """The norm that measures a move of one scenario."""
    support: Support | None = None


class DivergenceBall(DivergenceDistance):
    """Reweights the given scenarios, and adds none."""

    radius: Radius


class RenyiBall(RenyiDistance):
    """Reweights the given scenarios, and adds none. Order 1 is Kullback-Leibler."""

    radius: Radius


class WassersteinBall(WassersteinDistance):
    """Moves the scenarios. The radius is the distance, not its power."""

    radius: Radius


class MomentSet(Model):
    """Every distribution of the family that has the given mean and covariance."""

    type: Literal["moments"]
    family: MomentFamily = "any"


class MomentUncertainty(Model):
    """How far the true moments may lie from the given ones."""

    mean_radius: NonNegative = 0.0
    """The mean lies within this Mahalanobis distance."""
    covariance_radius: NonNegative = 0.0
    """The covariance lies within this Frobenius distance."""


Distance = Annotated[
    DivergenceDistance | RenyiDistance | WassersteinDistance, Field(discriminator="type")
]
Ambiguity = Annotated[
    DivergenceBall | RenyiBall | WassersteinBall | MomentSet, Field(discriminator="type")
]


def check_measure_fits(measure: Measure, ambiguity: Ambiguity | Distance) -> None:
    """Refuse a measure that the set does not take, naming those that it does."""
    if isinstance(ambiguity, MomentSet) and measure.type in ("expectile", "shortfall"):
        raise InputError(
            f"a moment set takes mean, probability, stop_loss, var and es, not {measure.type}; "
            "a divergence or Wasserstein ball takes every measure",
            "/measure/type",
        )
    if isinstance(ambiguity, WassersteinDistance) and ambiguity.support is not None:
        is_curved = isinstance(measure, Shortfall) and measure.loss.type != "piecewise_linear"
        if is_curved or measure.type in ("var", "probability"):
            raise InputError(
                "a Wasserstein ball with a support takes mean, stop_loss, es, expectile and "
                "shortfall with a piecewise_linear loss; drop the support for any other measure",
                "/ambiguity/support",
            )
