import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tests.support.risk import FLAT_START, THREE_PIECES, penalty, risk, sample, transport_cost
from worker.solvers.errors import InvalidInput
from worker.solvers.risk import measures as m
from worker.solvers.risk.balls import Box, Polyhedron, WassersteinBall
from worker.solvers.risk.scenarios import Scenarios
from worker.solvers.risk.worst_case import contributions, weight_gradient, worst_case

LINE = Scenarios.of_losses(*sample(6))
RETURNS = np.random.default_rng(3).uniform(-1, 1, (6, 2)).round(1)
WEIGHTS = np.array([0.7, -0.4])
BOOK = Scenarios.of_book(RETURNS, WEIGHTS, LINE.probabilities)
BOX = Box(np.array([-1.2, -1.0]), np.array([1.0, 1.5]))
HALF_OPEN = Box(np.array([-1.2, -math.inf]), np.full(2, math.inf))
CUT_BOX = Polyhedron(
    np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [-1, 1]]), np.array([1, 1.2, 1.5, 1, 1.9])
)
LINEAR = [
    m.Mean(),
    m.StopLoss(0.6),
    m.ExpectedShortfall(0.7),
    m.Expectile(0.9),
    m.Expectile(0.2),
    m.Shortfall(THREE_PIECES, 1.0),
    m.Shortfall(FLAT_START, 1.0),
]
orders = pytest.mark.parametrize("order", [1, 2])
norms = pytest.mark.parametrize("norm", [1.0, 2.0, math.inf])


def checked(measure, scenarios, ball):
    worst = worst_case(measure, scenarios, ball)
    law, factors = worst.law, worst.law.factors(scenarios)
    assert transport_cost(ball, scenarios, law) <= ball.radius * (1 + 1e-9)
    np.testing.assert_allclose(factors @ scenarios.exposures, law.losses, rtol=1e-9, atol=1e-12)
    assert risk(measure, law.losses, law.probabilities) == pytest.approx(worst.value, abs=1e-6)
    assert (worst.gap or 0) < 1e-6
    if isinstance(ball.support, Box):
        assert (
            (factors >= ball.support.low - 1e-12) & (factors <= ball.support.high + 1e-12)
        ).all()
    if isinstance(ball.support, Polyhedron):
        faces = ball.support.matrix.T
        rounding = 1e-14 * (1 + np.abs(factors) @ np.abs(faces))
        assert (factors @ faces <= ball.support.bound + rounding).all()
    return worst


def on_grid(values, grid, scenarios, ball):
    """The largest mean of `values` when scenarios may move to the grid's points only."""
    count = len(scenarios.losses)
    costs = np.linalg.norm(scenarios.factors[:, None] - grid, ball.norm, axis=2) ** ball.order
    rows = sparse.kron(sparse.eye(count), np.ones(len(grid)))
    limit = [ball.radius**ball.order]
    found = linprog(-np.tile(values, count), [costs.ravel()], limit, rows, scenarios.probabilities)
    return -found.fun


def excess_on_grid(measure, worst, grid, scenarios, ball):
    """At most 0 if no law on the grid is worse than `worst`, and 0 if one is as bad."""
    losses = grid @ scenarios.exposures
    match measure:
        case m.Mean():
            values = losses - worst.value
        case m.StopLoss(threshold):
            values = np.maximum(losses - threshold, 0) - worst.value
        case m.Probability(threshold):
            values = (losses > threshold) - worst.value
        case m.ValueAtRisk(level):
            values = (losses > worst.value) - (1 - level)
        case _:
            values = penalty(measure, losses - worst.value)
    return on_grid(values, grid, scenarios, ball)


@orders
@norms
def test_expected_shortfall_has_its_closed_form(order, norm):
    measure, dual = m.ExpectedShortfall(0.7), {1.0: math.inf, 2.0: 2, math.inf: 1}[norm]
    rise = 0.2 * np.linalg.norm(WEIGHTS, dual) / 0.3 ** (1 / order)
    worst = checked(measure, BOOK, WassersteinBall(0.2, order, norm))
    assert worst.value == pytest.approx(risk(measure, BOOK.losses, BOOK.probabilities) + rise)
    assert worst.gap is None


@orders
@pytest.mark.parametrize(
    "measure",
    [*LINEAR[:2], *LINEAR[3:], m.ValueAtRisk(0.7), m.ValueAtRisk(0.2), m.Probability(0.8)],
    ids=repr,
)
def test_no_law_on_a_fine_grid_is_worse_on_the_line(measure, order):
    ball = WassersteinBall(0.3, order)
    worst = checked(measure, LINE, ball)
    grid = np.concatenate([LINE.losses, worst.law.losses.clip(max=1e4), np.linspace(-3, 6, 150)])
    assert excess_on_grid(measure, worst, grid[:, None], LINE, ball) < 1e-7


@pytest.mark.parametrize("exponent", [1.0, 1.2, 1.8, 2.0])
@pytest.mark.parametrize("radius", [0.05, 0.6])
def test_power_losses_up_to_the_order(exponent, radius):
    measure, ball = m.Shortfall(m.PowerLoss(exponent), 0.4), WassersteinBall(radius, 2)
    worst = checked(measure, LINE, ball)
    grid = np.concatenate([LINE.losses, worst.law.losses, np.linspace(-3, 8, 150)])
    assert excess_on_grid(measure, worst, grid[:, None], LINE, ball) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("loss", "order", "radius"),
    [
        (m.ExponentialLoss(0.01), 2, 1e-9),
        (m.PowerLoss(1.01), 1, 1e-9),
        (m.PowerLoss(2.01), 2, 1e-9),
        (m.PowerLoss(2.0), 2, 0.501),
        (m.PowerLoss(1.0), 1, 0.251),
        (FLAT_START, 1, 0.126),
    ],
)
def test_unbounded_cases(loss, order, radius):
    measure = m.Shortfall(loss, 0.25)
    assert worst_case(measure, LINE, WassersteinBall(radius, order)).value == math.inf
    assert worst_case(measure, LINE, WassersteinBall(0.0, order)).value < math.inf


@pytest.mark.parametrize(("order", "radius"), [(1, 0.25), (2, 0.5)])
def test_a_ball_that_uses_the_whole_tolerance_gives_the_largest_loss(order, radius):
    measure = m.Shortfall(m.PowerLoss(order), 0.25)
    worst = checked(measure, LINE, WassersteinBall(radius, order))
    assert worst.value == pytest.approx(LINE.losses.max())


def test_suprema_that_no_law_attains():
    assert checked(m.StopLoss(50.0), LINE, WassersteinBall(0.1)).value == 0.1
    steps = Scenarios.of_losses(np.arange(4.0))
    assert checked(m.ValueAtRisk(0.75), steps, WassersteinBall(0.01)).value == pytest.approx(3.04)
    assert checked(m.Probability(3.0), steps, WassersteinBall(0.01)).value == pytest.approx(0.26)


@pytest.mark.parametrize(("order", "norm"), [(1, 1.0), (1, 2.0), (2, 1.0), (2, 2.0), (2, math.inf)])
@pytest.mark.parametrize("support", [BOX, CUT_BOX], ids=["box", "polyhedron"])
def test_no_law_on_a_grid_in_the_support_is_worse(support, order, norm):
    ball = WassersteinBall(0.5, order, norm, support)
    mesh = np.stack(np.meshgrid(np.linspace(-1.2, 1, 12), np.linspace(-1, 1.5, 11)), -1).reshape(
        -1, 2
    )
    if support is CUT_BOX:
        mesh = mesh[(mesh @ support.matrix.T <= support.bound).all(axis=1)]
    for measure in (LINEAR[0], LINEAR[1], LINEAR[4], LINEAR[5]):
        worst = checked(measure, BOOK, ball)
        grid = np.vstack([RETURNS, worst.law.factors(BOOK), mesh])
        assert excess_on_grid(measure, worst, grid, BOOK, ball) == pytest.approx(0, abs=1e-6)


@orders
@norms
@pytest.mark.parametrize("box", [BOX, HALF_OPEN], ids=["closed", "half_open"])
def test_a_box_agrees_with_the_same_region_as_a_polyhedron(box, order, norm):
    faces, bound = np.vstack([np.eye(2), -np.eye(2)]), np.append(box.high, -box.low)
    idle = Polyhedron(
        np.vstack([faces[np.isfinite(bound)], [-1, 0]]),
        np.append(bound[np.isfinite(bound)], 9.0),
    )
    # A third factor that the book does not hold makes one face oblique.
    matrix = np.column_stack([idle.matrix, np.eye(len(idle.bound))[-1]])
    wider = Scenarios.of_book(
        np.pad(RETURNS, ((0, 0), (0, 1))), np.append(WEIGHTS, 0), BOOK.probabilities
    )
    for measure in LINEAR[1:4]:
        ball = WassersteinBall(0.4, order, norm, box)
        general = checked(measure, wider, replace(ball, support=Polyhedron(matrix, idle.bound)))
        assert checked(measure, BOOK, ball).value == pytest.approx(general.value, abs=1e-6)


@orders
@pytest.mark.parametrize("measure", [LINEAR[0], *LINEAR[2:5]], ids=repr)
def test_the_worst_case_rises_to_the_corner_of_the_box_in_any_units(measure, order):
    ball = WassersteinBall(0.0, order, 2.0, BOX)
    values = [checked(measure, BOOK, replace(ball, radius=r)).value for r in (0, 0.01, 0.4, 1, 9)]
    assert values[0] == pytest.approx(risk(measure, BOOK.losses, BOOK.probabilities))
    assert np.diff(values).min() >= -1e-12
    assert values[-1] == pytest.approx(0.7 * 1.2 + 0.4 * 1.5)
    for unit in (1e-6, 1e9):
        scaled = WassersteinBall(0.4 * unit, order, 2.0, Box(BOX.low * unit, BOX.high * unit))
        book = Scenarios.of_book(RETURNS * unit, WEIGHTS, BOOK.probabilities)
        assert worst_case(measure, book, scaled).value / unit == pytest.approx(values[2], rel=1e-8)


def test_a_support_can_bound_what_is_otherwise_unbounded():
    measure = m.Shortfall(FLAT_START, 0.5)
    assert worst_case(measure, BOOK, WassersteinBall(0.5)).value == math.inf
    assert checked(measure, BOOK, WassersteinBall(0.5, support=HALF_OPEN)).value < 5
    assert worst_case(measure, BOOK, WassersteinBall(0.7, support=HALF_OPEN)).value == math.inf
    wedge = Polyhedron(np.array([[-1.0, 1.0]]), np.array([1.9]))
    assert checked(measure, BOOK, WassersteinBall(1.5, support=wedge)).value < 5
    assert worst_case(measure, BOOK, WassersteinBall(1.7, support=wedge)).value == math.inf


def test_scenarios_outside_the_support_are_refused():
    with pytest.raises(InvalidInput, match="must hold every scenario"):
        worst_case(m.Mean(), BOOK, WassersteinBall(0.1, support=Box(np.zeros(2), np.ones(2))))


@pytest.mark.parametrize("support", [None, BOX], ids=["free", "box"])
@pytest.mark.parametrize("measure", [LINEAR[0], LINEAR[2], LINEAR[3]], ids=repr)
def test_contributions_are_weights_times_derivatives(measure, support):
    ball = WassersteinBall(0.4, 2, 2.0, support)

    def value(weights):
        return worst_case(
            measure, Scenarios.of_book(RETURNS, weights, BOOK.probabilities), ball
        ).value

    worst = worst_case(measure, BOOK, ball)
    slopes = [(value(WEIGHTS + step) - value(WEIGHTS - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(weight_gradient(measure, BOOK, worst.law), slopes, atol=1e-5)
    np.testing.assert_allclose(contributions(measure, BOOK, worst), WEIGHTS * slopes, atol=1e-5)
