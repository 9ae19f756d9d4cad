"""decisions/linear-program and decisions/mdp: decisions under worst-case VaR or ES."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas.ambiguity import MomentFamily, MomentUncertainty
from schemas.analysis import Analysis
from schemas.base import Model, Number, Request, ShapeOf
from schemas.constraints import LinearConstraints
from schemas.errors import InputError
from schemas.inputs import (
    DistinctNames,
    Matrix,
    Numbers,
    Table,
    Weights,
    check_probabilities,
    default_names,
    weights_in_order,
)
from schemas.measures import ExpectedShortfall, ValueAtRisk
from schemas.results import Certificate, Result
from schemas.square_tables import check_square, column_order

MAX_VARIABLES = 2_000
MAX_CHANCE_CONSTRAINTS = 200
MAX_COEFFICIENTS = 5_000_000
MAX_DISCOUNT = 0.999999


class Guarantee(Model):
    """How an uncertain return is judged."""

    measure: Annotated[ValueAtRisk | ExpectedShortfall, Field(discriminator="type")]
    """Of the loss, which is minus the return."""
    family: MomentFamily = "any"
    moment_uncertainty: MomentUncertainty | None = None

    @model_validator(mode="after")
    def _check_convex(self) -> Self:
        if self.family == "gaussian" and self.measure.type == "var" and self.measure.level < 0.5:
            raise InputError(
                f"Gaussian VaR at level {self.measure.level:g} rewards variance, so the problem is "
                "not convex. A level is a confidence such as 0.95; use one from 0.5, or es",
                "/measure/level",
            )
        return self


class ChanceConstraint(Guarantee):
    """For random coefficients r, the worst-case measure of the loss -r'x is at most -at_least."""

    mean: Weights
    """Of r. A variable that a named mean leaves out gets 0."""
    covariance: Table
    """Of r; it may be singular."""
    at_least: Number


class LinearProgramRequest(Request):
    """Minimise costs'x."""

    costs: Numbers
    variables: DistinctNames | None = None
    """Their names, in the order of the costs. By default x1, x2, ..."""
    bounds: (
        Annotated[
            list[tuple[Number | None, Number | None] | None],
            Field(max_length=MAX_VARIABLES, fail_fast=True),
        ]
        | None
    ) = None
    """[low, high] for each variable, with null for no limit. By default all are free."""
    linear: LinearConstraints = Field(default=[])
    chance_constraints: Annotated[
        list[ChanceConstraint], Field(max_length=MAX_CHANCE_CONSTRAINTS, fail_fast=True)
    ] = Field(default=[])

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.variables or default_names(len(self.costs)))

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        size = len(self.costs)
        if size > MAX_VARIABLES:
            raise InputError(f"there are {size} variables; the limit is {MAX_VARIABLES}", "/costs")
        if len(self.names) != size:
            raise InputError(f"there are {len(self.names)} names for {size} costs", "/variables")
        count = size * (len(self.linear) + size * len(self.chance_constraints))
        if count > MAX_COEFFICIENTS:
            raise InputError(
                f"the constraints have {count:,} coefficients and covariances; "
                f"the limit is {MAX_COEFFICIENTS:,}",
                "/costs",
            )
        return self

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.bounds is not None and len(self.bounds) != len(self.costs):
            raise InputError(
                f"there are {len(self.bounds)} pairs of bounds for {len(self.costs)} costs",
                "/bounds",
            )
        for index, pair in enumerate(self.bounds or ()):
            low, high = pair or (None, None)
            if low is not None and high is not None and low > high:
                raise InputError(f"low {low:g} is above high {high:g}", f"/bounds/{index}")
        return self

    def check_shapes(self, shape_of: ShapeOf) -> None:
        names = self.names
        for index, row in enumerate(self.linear):
            weights_in_order(row.coefficients, names, f"/linear/{index}/coefficients")
        for index, chance in enumerate(self.chance_constraints):
            pointer = f"/chance_constraints/{index}"
            weights_in_order(chance.mean, names, f"{pointer}/mean")
            column_order(
                shape_of(chance.covariance), names, f"{pointer}/covariance", "the variables"
            )


class ChanceOutcome(Result):
    violation_probability: float
    """The largest probability, over the family, that r'x falls below `at_least`."""
    guaranteed: float
    """Minus the worst-case measure of the loss: at least `at_least`."""
    mean: float
    """Of r'x, under the given moments."""
    std: float
    shadow_price: float
    """The rate at which `value` rises with `at_least`."""


class LinearProgramResult(Result):
    variables: list[str]
    solution: list[float]
    value: float
    chance_constraints: list[ChanceOutcome]
    infeasibility: float
    """The most by which the solution misses a constraint, as a share of that constraint's size."""
    certificate: Certificate


class MdpRequest(Guarantee, Request):
    """The rewards are drawn once, and then earned at every visit."""

    transitions: Annotated[
        list[Matrix], Field(min_length=1, max_length=MAX_VARIABLES, fail_fast=True)
    ]
    """[state][action][next state]: probabilities."""
    reward_mean: Matrix
    """[state][action]"""
    reward_covariance: Table
    """State-major: the pair (state, action) has row and column state x actions + action."""
    discount: Annotated[float, Field(ge=0, le=MAX_DISCOUNT)]
    initial: Numbers
    """The probability of starting in each state."""

    @model_validator(mode="after")
    def _check_process(self) -> Self:
        states, actions = len(self.transitions), len(self.transitions[0])
        if states * actions > MAX_VARIABLES:
            raise InputError(
                f"there are {states * actions} state-action pairs; the limit is {MAX_VARIABLES}",
                "/transitions",
            )
        for state, moves in enumerate(self.transitions):
            _check_matrix(moves, (actions, states), "actions x states", f"/transitions/{state}")
            for action, probabilities in enumerate(moves):
                check_probabilities(probabilities, f"/transitions/{state}/{action}")
        _check_matrix(self.reward_mean, (states, actions), "states x actions", "/reward_mean")
        if len(self.initial) != states:
            raise InputError(
                f"there are {len(self.initial)} probabilities for {states} states", "/initial"
            )
        check_probabilities(self.initial, "/initial")
        return self

    def check_shapes(self, shape_of: ShapeOf) -> None:
        pairs = len(self.reward_mean) * len(self.reward_mean[0])
        shape = shape_of(self.reward_covariance)
        check_square(shape, pairs, "/reward_covariance", "the state-action pairs")


def _check_matrix(rows: Matrix, shape: tuple[int, int], meaning: str, pointer: str) -> None:
    if (len(rows), len(rows[0])) != shape:
        raise InputError(
            f"this must be {shape[0]} x {shape[1]} ({meaning}), "
            f"but it is {len(rows)} x {len(rows[0])}",
            pointer,
        )


class MdpResult(Result):
    policy: list[list[float]]
    """[state][action]: probabilities."""
    guaranteed_return: float
    """Minus the worst-case measure of the loss, which is minus the discounted sum of rewards."""
    expected_return: float
    """Of the discounted sum, under the given moments."""
    return_std: float
    occupancy: list[list[float]]
    """[state][action]: the expected discounted number of visits."""
    certificate: Certificate


ANALYSES = (
    Analysis(
        kind="decisions/linear-program",
        summary="A linear program whose uncertain constraints hold in the worst case",
        request=LinearProgramRequest,
        result=LinearProgramResult,
        adapter="decisions:linear_program",
        example={
            "costs": [1, 1, 1],
            "variables": ["bills", "bonds", "equities"],
            "bounds": [[0, 40], [0, None], [0, None]],
            "linear": [{"coefficients": {"equities": 1}, "max": 25}],
            "chance_constraints": [
                {
                    "mean": {"bills": 1.1, "bonds": 1.25, "equities": 1.5},
                    "covariance": [[0.0001, 0, 0], [0, 0.01, 0.003], [0, 0.003, 0.09]],
                    "at_least": 100,
                    "measure": {"type": "var", "level": 0.95},
                    "family": "symmetric_unimodal",
                }
            ],
        },
    ),
    Analysis(
        kind="decisions/mdp",
        summary="The policy with the best guaranteed return when rewards are uncertain",
        request=MdpRequest,
        result=MdpResult,
        adapter="decisions:mdp",
        example={
            "transitions": [[[0.9, 0.1], [0.6, 0.4]], [[0.7, 0.3], [0.2, 0.8]]],
            "reward_mean": [[1.0, 1.8], [0.2, 0.7]],
            "reward_covariance": [
                [0.04, 0, 0, 0],
                [0, 0.25, 0, 0.05],
                [0, 0, 0.01, 0],
                [0, 0.05, 0, 0.16],
            ],
            "discount": 0.95,
            "initial": [1, 0],
            "measure": {"type": "es", "level": 0.9},
            "family": "symmetric",
        },
    ),
)
