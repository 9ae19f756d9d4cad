"""Risk measures. Losses are positive."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Level, Model, NonNegative, Number, Positive
from schemas.errors import InputError

MAX_LOSS_PIECES = 100


class ExponentialLoss(Model):
    """l(z) = exp(rate z)."""

    type: Literal["exponential"]
    rate: Positive


class PowerLoss(Model):
    """l(z) = max(z, 0) ** exponent."""

    type: Literal["power"]
    exponent: Annotated[float, Field(ge=1, le=100)]


class PiecewiseLinearLoss(Model):
    """l(z) = the largest of slope z + intercept."""

    type: Literal["piecewise_linear"]
    slopes: Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_LOSS_PIECES)]
    intercepts: Annotated[list[Number], Field(min_length=1, max_length=MAX_LOSS_PIECES)]

    @model_validator(mode="after")
    def _check_pieces(self) -> Self:
        if len(self.slopes) != len(self.intercepts):
            raise InputError(
                f"there are {len(self.intercepts)} intercepts for {len(self.slopes)} slopes",
                "/intercepts",
            )
        if max(self.slopes) == 0:
            raise InputError(
                "the loss must increase: at least one slope must be above 0", "/slopes"
            )
        return self


ShortfallLoss = Annotated[
    ExponentialLoss | PowerLoss | PiecewiseLinearLoss, Field(discriminator="type")
]


class Mean(Model):
    """The expected loss."""

    type: Literal["mean"]


class Probability(Model):
    """The probability of a loss strictly above the threshold."""

    type: Literal["probability"]
    threshold: Number


class StopLoss(Model):
    """The expected excess of the loss over the threshold."""

    type: Literal["stop_loss"]
    threshold: Number


class ValueAtRisk(Model):
    """The smallest x with P(loss <= x) >= level."""

    type: Literal["var"]
    level: Level


class ExpectedShortfall(Model):
    """The mean of the worst 1 - level share of losses."""

    type: Literal["es"]
    level: Level


class Expectile(Model):
    """The t at which level E(loss - t)+ equals (1 - level) E(t - loss)+."""

    type: Literal["expectile"]
    level: Level


class Shortfall(Model):
    """The smallest t with E l(loss - t) <= tolerance."""

    type: Literal["shortfall"]
    loss: ShortfallLoss
    tolerance: Number

    @model_validator(mode="after")
    def _check_tolerance(self) -> Self:
        floor: float | None = 0.0
        if isinstance(self.loss, PiecewiseLinearLoss):
            pieces = zip(self.loss.slopes, self.loss.intercepts, strict=True)
            floor = max((intercept for slope, intercept in pieces if slope == 0), default=None)
        if floor is not None and self.tolerance <= floor:
            raise InputError(
                f"the tolerance {self.tolerance:g} must be above {floor:g}, "
                "the lowest value that the loss function approaches",
                "/tolerance",
            )
        return self


Measure = Annotated[
    Mean | Probability | StopLoss | ValueAtRisk | ExpectedShortfall | Expectile | Shortfall,
    Field(discriminator="type"),
]
