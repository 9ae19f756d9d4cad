import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.risk import (
    THREE_PIECES,
    ball_constraints,
    balls,
    divergence,
    label,
    maximise,
    penalty,
    risk,
    sample,
)
from worker.solvers.risk import measures as m
from worker.solvers.risk.balls import DivergenceBall
from worker.solvers.risk.divergence.tilting import worst_mean
from worker.solvers.risk.divergence.two_point import largest_probability, smallest_nominal
from worker.solvers.risk.divergence.worst_case import worst_reweighting

X, P = sample()
ROOTS = [
    m.Expectile(0.9),
    m.Expectile(0.2),
    m.Shortfall(THREE_PIECES, 1.0),
    m.Shortfall(m.ExponentialLoss(1.0), 1.0),
    m.Shortfall(m.PowerLoss(2.0), 0.3),
]
HOMOGENEOUS = [m.Mean(), m.ValueAtRisk(0.8), m.ExpectedShortfall(0.7), m.Expectile(0.9)]
MEASURES = [*HOMOGENEOUS[:3], m.StopLoss(0.5), m.Probability(0.5), *ROOTS]
every_ball = pytest.mark.parametrize("ball", balls(0.04), ids=label)


def checked(measure, x, p, ball):
    worst = worst_reweighting(measure, x, p, ball)
    q = worst.law.probabilities
    assert np.array_equal(worst.law.losses, x)
    assert q.min() >= 0
    assert q.sum() == pytest.approx(1, abs=1e-12)
    assert divergence(ball, q, p) <= ball.radius * (1 + 1e-9) + 1e-13
    assert risk(measure, x, q) == pytest.approx(worst.value, abs=1e-9)
    assert (worst.gap or 0) < 1e-8
    return worst.value


@every_ball
def test_every_measure_matches_a_cone_program(ball):
    q, tail, values = cp.Variable(len(X)), cp.Variable(len(X)), cp.Parameter(len(X))
    inside = ball_constraints(ball, q, P)

    def largest_mean(given):
        values.value = given.astype(float)
        return maximise(values @ q, inside)

    expected = maximise(X @ tail, [*inside, tail >= 0, tail <= q / 0.3, cp.sum(tail) == 1])
    assert checked(m.ExpectedShortfall(0.7), X, P, ball) == pytest.approx(expected, abs=2e-6)
    means = {m.Mean(): X, m.StopLoss(0.5): np.maximum(X - 0.5, 0), m.Probability(0.5): X > 0.5}
    for measure, each in means.items():
        assert checked(measure, X, P, ball) == pytest.approx(largest_mean(each), abs=2e-6)
    for measure in ROOTS:
        t = checked(measure, X, P, ball)
        assert largest_mean(penalty(measure, X - t)) == pytest.approx(0, abs=2e-6)
    assert largest_mean(checked(m.ValueAtRisk(0.7), X, P, ball) < X) <= 0.3


@every_ball
def test_the_worst_case_rises_from_the_nominal_value_to_the_largest_loss(ball):
    for measure in HOMOGENEOUS:
        radii = (0, 1e-30, 1e-8, 0.01, 0.5, 1e3, 1e100)
        values = [worst_reweighting(measure, X, P, replace(ball, radius=r)).value for r in radii]
        assert values[0] == pytest.approx(risk(measure, X, P), abs=1e-12)
        assert values[1] == pytest.approx(values[0], abs=1e-10)
        assert np.diff(values).min() >= -1e-10
        assert values[-1] == pytest.approx(X.max(), abs=1e-9)


@every_ball
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_units_do_not_matter(ball, unit):
    for measure in HOMOGENEOUS:
        scaled = worst_reweighting(measure, X * unit, P, ball).value
        assert scaled / unit == pytest.approx(worst_reweighting(measure, X, P, ball).value, 1e-9)


@given(
    st.lists(st.tuples(st.integers(-4, 4), st.integers(0, 5)), max_size=8),
    st.sampled_from([ball for radius in (0.003, 0.3, 3.0) for ball in balls(radius)]),
)
def test_laws_are_feasible_with_ties_and_impossible_scenarios(pairs, ball):
    x, counts = np.array([*pairs, (0, 2)], dtype=float).T
    for measure in MEASURES:
        value = checked(measure, x, counts / counts.sum(), ball)
        assert value >= risk(measure, x, counts / counts.sum()) - 1e-10


@pytest.mark.parametrize(
    ("name", "gained"),
    [
        ("burg", 1 - math.exp(-0.2)),
        ("chi2", 0.2 / 1.2),
        ("hellinger", 1 - 0.9**2),
        ("variation", 0.1),
        ("kl", 0),
        ("j", 0),
        ("modified_chi2", 0),
    ],
)
def test_what_an_impossible_scenario_can_gain(name, gained):
    x, p, ball = np.array([0.0, 1.0]), np.array([1.0, 0.0]), DivergenceBall(name, 0.2)
    assert checked(m.Mean(), x, p, ball) == pytest.approx(gained, abs=1e-11)
    assert checked(m.Probability(0.5), x, p, ball) == pytest.approx(gained, abs=1e-11)
    assert checked(m.ExpectedShortfall(0.5), x, p, ball) == pytest.approx(2 * gained, abs=1e-11)
    assert checked(m.ValueAtRisk(0.95), x, p, ball) == (gained > 0)


def test_a_high_renyi_order_approaches_expected_shortfall():
    value = checked(m.Mean(), X, P, DivergenceBall("renyi", math.log(4), 1000))
    assert 0 <= value - risk(m.ExpectedShortfall(0.75), X, P) < 2e-3


def test_a_var_that_the_ball_just_touches_does_not_rise():
    x, p = np.arange(10.0), np.full(10, 0.1)
    assert checked(m.ValueAtRisk(0.7), x, p, DivergenceBall("variation", 0.19)) == 7
    assert checked(m.ValueAtRisk(0.7), x, p, DivergenceBall("variation", 0.2)) == 7
    assert checked(m.ValueAtRisk(0.7), x, p, DivergenceBall("variation", 0.21)) == 8


def test_lumping_many_scenarios_changes_nothing():
    x, p = sample(30_000)
    ball, measure = DivergenceBall("kl", 0.01), m.ExpectedShortfall(0.95)
    worst = worst_reweighting(measure, x, p, ball)
    q = worst.law.probabilities
    assert divergence(ball, q, p) == pytest.approx(0.01, rel=1e-8)
    assert measure.value(x, q) == pytest.approx(worst.value, rel=1e-11)
    t = m.ValueAtRisk(0.95).value(x, q)
    excess = worst_mean(np.maximum(x - t, 0), p, ball)
    assert divergence(ball, excess.weights, p) == pytest.approx(0.01, rel=1e-8)
    assert t + excess.bound / 0.05 == pytest.approx(worst.value, rel=1e-6)


def test_the_two_point_equation_holds_far_below_the_smallest_float():
    ball = DivergenceBall("kl", 0.1)
    bracket = smallest_nominal(ball, math.log(1e-6))
    expected = math.log(1e-6) - (0.1 - (1 - 1e-6) * math.log1p(-1e-6)) / 1e-6
    assert bracket.outside <= bracket.inside == pytest.approx(expected, rel=1e-12)
    assert largest_probability(ball, expected).inside == pytest.approx(math.log(1e-6), rel=1e-12)


@pytest.mark.parametrize("p", [1e-200, 1e-9, 0.3])
def test_the_two_point_equation_of_renyi_order_two(p):
    bracket = largest_probability(DivergenceBall("renyi", 0.05, 2), math.log(p))
    expected = math.log(p + math.sqrt(math.expm1(0.05) * p * (1 - p)))
    assert bracket.outside >= bracket.inside == pytest.approx(expected, rel=1e-12)
