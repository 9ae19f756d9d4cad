import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

from tests.support.couplings import assert_couples, full_program
from worker.solvers.dependence import columns, network
from worker.solvers.dependence.plans import optimal_plan
from worker.solvers.errors import NotConverged


def random_problem(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape), [rng.dirichlet(np.ones(size)) for size in shape]


@pytest.mark.parametrize("shape", [(4,), (1, 1), (7, 1), (5, 9), (6, 1, 5), (4, 5, 3, 4)])
@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_matches_the_full_program_in_any_units(shape, side, unit):
    cost, masses = random_problem(shape)
    plan = optimal_plan(unit * cost, masses, side)
    assert_allclose(plan.value / unit, full_program(cost, masses, side), rtol=1e-9)
    assert plan.gap < 1e-9 * unit
    assert_couples(plan.indices, plan.masses, masses)


@pytest.mark.parametrize("shape", [(9, 9), (6, 6, 6)])
@pytest.mark.parametrize("ban", [1e9, 1e30, 1e100])
def test_no_mass_leaks_onto_a_banned_move(shape, ban):
    cost, _ = random_problem(shape)
    masses = [np.full(size, 1 / size) for size in shape]
    is_banned = np.ptp(np.indices(shape) // 3, axis=0) > 0
    expected = full_program(np.where(is_banned, 1e3, cost), masses, "lower")
    assert_allclose(optimal_plan(np.where(is_banned, ban, cost), masses, "lower").value, expected)
    assert_allclose(
        optimal_plan(np.where(is_banned, -ban, -cost), masses, "upper").value, -expected
    )


def test_a_small_real_flow_on_a_banned_move_is_paid_for():
    masses = [np.array([0.5 + 1e-9, 0.5 - 1e-9]), np.array([0.5, 0.5])]
    plan = optimal_plan(np.array([[1, 1e30], [1e30, 1]]), masses, "lower")
    assert_allclose(plan.value, 1e21, rtol=1e-6)


def test_points_without_mass_play_no_part():
    cost = np.array([[-1e30, 1e30], [1.0, 2.0], [4.0, 3.0]])
    plan = optimal_plan(cost, [np.array([0, 0.5, 0.5]), np.array([0.5, 0.5])], "lower")
    assert plan.value == 2
    assert sorted(plan.indices.tolist()) == [[1, 0], [2, 1]]


@pytest.mark.parametrize("kind", ["vectors", "ties", "scalars", "bans"])
def test_grouping_many_rows_agrees_with_the_plain_simplex(kind):
    rng = np.random.default_rng(1)
    width = 1 if kind == "scalars" else 3
    cost = ot.dist(rng.normal(size=(4000, width)), rng.normal(size=(7, width)))
    if kind == "ties":
        cost = np.round(cost / 3)
    is_banned = (rng.random(cost.shape) < 0.2) & (kind == "bans") & (np.arange(7) > 0)
    masses = [rng.dirichlet(np.ones(4000)), np.full(7, 1 / 7)]
    plan = optimal_plan(np.where(is_banned, 1e30, cost), masses, "lower")
    expected = ot.emd2(*masses, np.where(is_banned, 1e3, cost), numItermax=10**8)
    assert_allclose(plan.value, expected, rtol=1e-9)
    assert_couples(plan.indices, plan.masses, masses)


def test_a_simplex_that_runs_out_of_pivots_fails(monkeypatch):
    monkeypatch.setattr(network, "_PIVOTS", 5)
    with pytest.raises(NotConverged, match="stopped early"):
        optimal_plan(*random_problem((30, 30)), "lower")


def test_unfinished_column_generation_fails_on_its_gap(monkeypatch):
    monkeypatch.setattr(columns, "_MAX_ROUNDS", 1)
    with pytest.raises(NotConverged, match="gap"):
        optimal_plan(*random_problem((8, 8, 8)), "lower")
