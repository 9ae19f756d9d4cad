"""dependence/aggregate: the range of a risk measure of a sum, given its terms' marginals."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas import distributions
from schemas.areas.dependence.common import MAX_MARGINALS, DependenceRequest, check_size
from schemas.base import Grid, Model
from schemas.errors import InputError
from schemas.limits import LIMITS
from schemas.measures import ExpectedShortfall, Probability, StopLoss, ValueAtRisk
from schemas.results import Certificate, Interval, LowerBound, Result, UpperBound

THINNEST_TAIL = 1e-12


class Counted(Model):
    count: Annotated[int, Field(ge=1, le=MAX_MARGINALS)] = 1
    """The number of risks that have this distribution."""


class CountedNormal(Counted, distributions.NormalDistribution):
    pass


class CountedLognormal(Counted, distributions.LognormalDistribution):
    pass


class CountedStudent(Counted, distributions.StudentDistribution):
    pass


class CountedUniform(Counted, distributions.UniformDistribution):
    pass


class CountedExponential(Counted, distributions.ExponentialDistribution):
    pass


class CountedGamma(Counted, distributions.GammaDistribution):
    pass


class CountedGpd(Counted, distributions.GpdDistribution):
    pass


class CountedGev(Counted, distributions.GevDistribution):
    pass


class CountedPoints(Counted, distributions.PointsDistribution):
    pass


class CountedEmpirical(Counted, distributions.EmpiricalDistribution):
    pass


CountedDistribution = Annotated[
    CountedNormal
    | CountedLognormal
    | CountedStudent
    | CountedUniform
    | CountedExponential
    | CountedGamma
    | CountedGpd
    | CountedGev
    | CountedPoints
    | CountedEmpirical,
    Field(discriminator="family"),
]


class AggregateRequest(DependenceRequest):
    marginals: Annotated[
        list[CountedDistribution], Field(min_length=1, max_length=MAX_MARGINALS, fail_fast=True)
    ]
    """The distribution of each loss."""
    measure: Annotated[
        ValueAtRisk | ExpectedShortfall | Probability | StopLoss, Field(discriminator="type")
    ]
    """Of the sum of the losses."""
    grid: Grid | None = None
    """Cells for each risk in a rearrangement. By default, refined until the bracket is tight."""
    tolerance: Annotated[float, Field(ge=1e-6, le=0.1)] = 1e-3
    """The width of bracket to aim for, as a fraction of the bound."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        risks = sum(marginal.count for marginal in self.marginals)
        check_size(risks, MAX_MARGINALS, "risks", "merge the smaller ones", "/marginals")
        cells = risks * (self.grid or 0)
        check_size(cells, LIMITS.max_cells, "cells over all risks", "use a smaller grid", "/grid")
        level = getattr(self.measure, "level", 0.5)
        if not THINNEST_TAIL <= level <= 1 - THINNEST_TAIL:
            raise InputError(
                f"the level must be at least {THINNEST_TAIL:g} away from 0 and from 1",
                "/measure/level",
            )
        return self


class AggregateResult(Result):
    lower: LowerBound | None = None
    """The least value of the measure over all couplings."""
    upper: UpperBound | None = None
    """The greatest value."""
    comonotonic: UpperBound
    """The value when all the risks rise and fall together."""
    lower_bracket: Interval | None = None
    """Holds the true least value: no coupling goes below its lower end; one reaches the other."""
    upper_bracket: Interval | None = None
    """Holds the true greatest value: no coupling goes above its upper end."""
    certificate: Certificate
