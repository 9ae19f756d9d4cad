import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from tests.support.learning import simulated_classes
from worker.solvers.errors import Infeasible
from worker.solvers.learning.metric import learn_metric
from worker.solvers.learning.side_information import corrupted, from_neighbours, from_pairs

FEATURES, SIGNS = simulated_classes(24)


def semidefinite_program(side, trust, kappa, diagonal):
    matrix = cp.diag(cp.Variable(3, nonneg=True)) if diagonal else cp.Variable((3, 3), PSD=True)
    moves = FEATURES[side.pairs[:, 0]] - FEATURES[side.pairs[:, 1]]
    distances = cp.sum(cp.multiply(moves @ matrix, moves), axis=1)
    near, far = distances[side.near], distances[side.far]

    def top(values):
        threshold = cp.Variable()
        return trust * values.size * threshold + cp.sum(cp.pos(values - threshold))

    if side.method == "absolute":
        loss, constraints = top(near), [top(-far) <= -1]
    else:
        loss, constraints = top(cp.pos(1 + near - far)), []
    objective = cp.Minimize(loss + kappa / 2 * cp.sum_squares(matrix))
    return cp.Problem(objective, constraints).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("trust", "kappa"), [(1, 1), (0.83, 30), (0.3, 1)])
@pytest.mark.parametrize("method", ["absolute", "relative"])
def test_the_metric_matches_a_semidefinite_program(method, trust, kappa, diagonal):
    side = from_neighbours(FEATURES, SIGNS, method, 2)
    found = learn_metric(FEATURES, side, trust, kappa, diagonal=diagonal)
    optimum = semidefinite_program(side, trust, kappa, diagonal)
    assert found.objective - found.gap - 1e-6 <= optimum <= found.objective + 1e-6
    assert found.gap <= 1e-4 * optimum
    assert np.linalg.eigvalsh(found.matrix)[0] > -1e-12


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_one_pair_of_each_kind_has_a_closed_form(unit):
    # The similar pair differs in the first column only, so the second takes all the weight.
    features = unit * np.array([[0.0, 0, 0], [1, 0, 0], [0, 2, 0]])
    found = learn_metric(features, from_pairs(np.array([[0, 1]]), np.array([[0, 2]])), 1, unit**4)
    assert found.matrix * unit**2 == pytest.approx(np.diag([0, 0.25, 0]), abs=1e-7)
    assert found.objective == pytest.approx(1 / 32)


def test_the_matrix_is_feasible_and_has_the_reported_objective():
    side = from_neighbours(FEATURES, SIGNS, "absolute", 2)
    found = learn_metric(FEATURES, side, 0.5, 2.0)
    moves = FEATURES[side.pairs[:, 0]] - FEATURES[side.pairs[:, 1]]
    distances = np.einsum("ij,jk,ik->i", moves, found.matrix, moves)
    assert np.sort(distances[side.far])[:24].sum() == pytest.approx(1)
    value = np.sort(distances[side.near])[24:].sum() + (found.matrix**2).sum()
    assert found.objective == pytest.approx(value)


def test_equal_rows_cannot_be_parted():
    side = from_pairs(np.array([[0, 1]]), np.array([[2, 2], [0, 3]]))
    with pytest.raises(Infeasible, match="raise trust"):
        learn_metric(FEATURES, side, 0.5, 1.0)


def test_neighbours_are_the_nearest_of_each_kind():
    side = from_neighbours(FEATURES, SIGNS, "relative", 2)
    distances = np.linalg.norm(FEATURES[:, None] - FEATURES, axis=2) + np.diag([np.inf] * 24)
    is_same = SIGNS[:, None] == SIGNS
    expected = {
        (i, j, k)
        for i in range(24)
        for j in np.argsort(np.where(is_same[i], distances[i], np.inf))[:2]
        for k in np.argsort(np.where(is_same[i], np.inf, distances[i]))[:2]
    }
    near, far = side.pairs[side.near], side.pairs[side.far]
    assert set(zip(near[:, 0], near[:, 1], far[:, 1], strict=True)) == expected


@pytest.mark.parametrize("method", ["absolute", "relative"])
def test_noise_makes_that_share_wrong(method):
    features, signs = simulated_classes(500)
    side = corrupted(from_neighbours(features, signs, method, 3), 0.3, np.random.default_rng(0))
    agrees = signs[side.pairs[:, 0]] == signs[side.pairs[:, 1]]
    assert 1 - agrees[side.near].mean() == pytest.approx(0.3, abs=0.04)
    assert agrees[side.far].mean() == pytest.approx(0.3, abs=0.04)


def test_memory_stays_far_below_that_of_all_distances():
    features, signs = simulated_classes(8_000)
    tracemalloc.start()
    try:
        learn_metric(features, from_neighbours(features, signs, "absolute", 3), 1, 1.0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8_000**2 / 15
