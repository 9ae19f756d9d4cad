"""Linear constraints on a vector of weights or decisions."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas.base import Model, Number
from schemas.errors import InputError
from schemas.inputs import Weights

MAX_LINEAR_CONSTRAINTS = 10_000


class LinearConstraint(Model):
    """min <= coefficients'x <= max. Equal limits make an equation."""

    coefficients: Weights
    """A variable that named coefficients leave out gets 0."""
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min is None and self.max is None:
            raise InputError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min {self.min:g} is above max {self.max:g}", "/min")
        return self


LinearConstraints = Annotated[
    list[LinearConstraint], Field(max_length=MAX_LINEAR_CONSTRAINTS, fail_fast=True)
]
