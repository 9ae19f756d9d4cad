import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.risk import ball_constraints, balls, divergence, label, maximise, sample
from worker.solvers.errors import InvalidInput
from worker.solvers.risk.balls import DivergenceBall
from worker.solvers.risk.divergence.preserved import worst_preserving_mean
from worker.solvers.risk.divergence.square_root import square_root_bounds

X, P = sample(30)
Y = np.random.default_rng(5).normal(size=(30, 2)) + 0.5 * X[:, None]
M = sample(30, seed=9)[1]


def chi2(radius):
    return DivergenceBall("modified_chi2", radius)


def checked(x, p, ball, y, dominating=None):
    found = worst_preserving_mean(x, p, ball, y, dominating)
    q = found.weights
    distance = divergence(ball, q, p) if dominating is None else ((q - p) ** 2 / dominating).sum()
    assert distance <= ball.radius * (1 + 1e-8)
    assert q.min() >= 0
    assert q.sum() == pytest.approx(1, abs=1e-10)
    np.testing.assert_allclose(q @ y, p @ y, atol=1e-9)
    assert q @ x == pytest.approx(found.value, abs=1e-9)
    assert found.gap < 1e-7
    return found.value


@pytest.mark.parametrize("ball", balls(0.05) + balls(0.8), ids=label)
def test_bounds_match_a_cone_program(ball):
    q = cp.Variable(len(X))
    expected = maximise(X @ q, [*ball_constraints(ball, q, P), q @ Y == P @ Y])
    assert checked(X, P, ball, Y) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("ball", balls(1e12), ids=label)
def test_a_huge_ball_leaves_only_the_means(ball):
    ones = np.vstack([Y.T, np.ones(len(X))])
    expected = -linprog(-X, A_eq=ones, b_eq=ones @ P).fun
    assert checked(X, P, ball, Y) == pytest.approx(expected, abs=1e-7)


def test_the_degenerate_case_rests_on_a_whole_face():
    y = np.linspace(0.01, 0.99, 99)
    p, x = np.full(99, 1 / 99), np.minimum(y, 0.8)
    assert checked(x, p, chi2(5.0), y[:, None]) == pytest.approx(0.5, abs=1e-10)
    assert checked(x, p, chi2(0.05), y[:, None]) < 0.5 - 1e-3


@pytest.mark.parametrize("radius", [0.01, 0.5, 20.0])
def test_a_dominating_measure_opens_scenarios_that_the_nominal_lacks(radius):
    p = np.where(np.median(X) > X, P, 0) / P[np.median(X) > X].sum()
    q = cp.Variable(len(X), nonneg=True)
    inside = [cp.sum(q) == 1, q @ Y == p @ Y, cp.sum(cp.square(q - p) / M) <= radius]
    assert checked(X, p, chi2(radius), Y, M) == pytest.approx(maximise(X @ q, inside), abs=2e-6)


def test_burg_with_impossible_scenarios_matches_a_cone_program():
    p = np.where(X < 1, P, 0) / P[X < 1].sum()
    q = cp.Variable(len(X), nonneg=True)
    distance = cp.sum(cp.rel_entr(p[p > 0], q[p > 0]))
    expected = maximise(X @ q, [cp.sum(q) == 1, q @ Y == p @ Y, distance <= 0.2])
    assert checked(X, p, DivergenceBall("burg", 0.2), Y) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("dominating", [None, M], ids=["nominal", "other"])
def test_square_root_bounds_are_exact_up_to_their_radii_and_no_further(dominating):
    roots = square_root_bounds(X, P, Y, dominating)
    covariance = np.cov(X, Y.T, aweights=P if dominating is None else dominating, ddof=0)
    ratio = np.linalg.det(covariance) / np.linalg.det(covariance[1:, 1:])
    assert roots.upper(0.3) == pytest.approx(P @ X + math.sqrt(0.3 * ratio), rel=1e-12)
    sides = ((1, roots.upper, roots.upper_exact_below), (-1, roots.lower, roots.lower_exact_below))
    for sign, bound, edge in sides:
        exact = [checked(sign * X, P, chi2(r), Y, dominating) for r in (edge, 1.2 * edge)]
        assert exact[0] == pytest.approx(sign * bound(edge), abs=1e-10)
        assert exact[1] < sign * bound(1.2 * edge) - 1e-7


def test_units_and_redundant_means_do_not_matter():
    ball = DivergenceBall("kl", 0.2)
    padded = np.column_stack([1e9 * Y[:, 0], 1e-6 * Y[:, 1], Y.sum(axis=1), np.full(30, 3.0)])
    for unit in (1e-6, 1e9):
        found = worst_preserving_mean(unit * X, P, ball, padded)
        assert found.value / unit == pytest.approx(checked(X, P, ball, Y), rel=1e-8)


def test_values_that_the_means_determine_cannot_move():
    x = Y @ [2.0, -1.0] + 7
    assert checked(x, P, chi2(3.0), Y) == P @ x
    roots = square_root_bounds(x, P, Y)
    assert (roots.deviation, roots.upper_exact_below) == (0, math.inf)


def test_a_measure_that_does_not_dominate_is_refused():
    with pytest.raises(InvalidInput, match="scenario 1 has probability"):
        worst_preserving_mean(X, P, chi2(0.1), Y, np.append(0.0, np.full(29, 1 / 29)))
