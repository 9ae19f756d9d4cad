import numpy as np
import pytest

from tests.support.pricing import path_bounds, random_chain
from worker.solvers.laws import Discrete, Lognormal, Normal, StudentT, Uniform, equal_cells
from worker.solvers.pricing.curtain import left_curtain, right_curtain
from worker.solvers.pricing.envelope import tangents
from worker.solvers.pricing.grids import DatedLaw, on_common_grid
from worker.solvers.pricing.order import Marginal, mended
from worker.solvers.pricing.transport import cheapest_martingale

COSTS = {
    "straddle": lambda x, y: np.abs(y - x),
    "variance": lambda x, y: np.log(y / x) ** 2,
    "capped": lambda x, y: np.clip(y / x - 1, -0.02, 0.05),
    "digital": lambda x, y: 1.0 * (y > 1.02 * x),
    "wavy": lambda x, y: np.sin(x * y / 300),
}


def assert_martingale_coupling(moves, x, mu, y, nu):
    plan = np.zeros((len(x), len(y)))
    np.add.at(plan, (moves.sources, moves.targets), moves.masses)
    assert plan.min() >= 0
    assert plan.sum(axis=1) == pytest.approx(mu, abs=1e-10)
    assert plan.sum(axis=0) == pytest.approx(nu, abs=1e-10)
    assert plan @ y == pytest.approx(mu * x, abs=1e-8)


def lognormal_cells(sigma, cells):
    return equal_cells(Lognormal(np.log(100) - sigma**2 / 2, sigma), cells)


@pytest.mark.parametrize("sweep", [left_curtain, right_curtain])
def test_curtains_are_martingale_couplings(sweep):
    rng = np.random.default_rng(0)
    for case in range(30):
        (x, mu), _, (y, nu) = random_chain(rng, 4, lattice=case % 2)[1:]
        assert_martingale_coupling(sweep(x, mu, y, nu), x, mu, y, nu)


def test_tangents_reach_the_convex_envelope():
    rng = np.random.default_rng(1)
    y = np.sort(rng.normal(size=25))
    x = np.append(rng.uniform(y[0], y[-1], 10), y[[0, 7, -1]])
    values = rng.normal(size=(len(x), len(y)))
    for start, row, cash in zip(x, values, tangents(x, y, values).cash, strict=True):
        chords = [
            np.interp(start, y[[i, j]], row[[i, j]])
            for i in np.flatnonzero(y <= start)
            for j in np.flatnonzero(y >= start)
        ]
        assert cash == pytest.approx(min(chords))


@pytest.mark.parametrize("name", COSTS)
def test_column_generation_matches_the_dense_program(name):
    source, target = lognormal_cells(0.12, 30), lognormal_cells(0.2, 60)
    x, mu, y, nu = source.points, source.probabilities, target.points, target.probabilities
    expected = path_bounds([(x, mu), (y, nu)], COSTS[name])
    for sign, value in zip((1, -1), expected, strict=True):
        cost = sign * COSTS[name](x[:, None], y)
        found = cheapest_martingale(source, target, cost)
        assert sign * found.bound == pytest.approx(value, rel=1e-6)
        assert_martingale_coupling(found.moves, x, mu, y, nu)
        attained = cost[found.moves.sources, found.moves.targets] @ found.moves.masses
        assert abs(attained - found.bound) == pytest.approx(found.gap, abs=1e-12)
        hedge = found.cash[:, None] + found.claim + found.shares[:, None] * (y - x[:, None])
        assert (hedge - cost).max() < 1e-10


def test_a_huge_cost_forbids_a_move_without_hiding_the_rest():
    source, target = equal_cells(Uniform(-1, 1), 30), equal_cells(Uniform(-2, 2), 30)
    distance = np.abs(target.points - source.points[:, None])
    mild, huge = (
        cheapest_martingale(source, target, np.where(distance > 1.5, penalty, distance))
        for penalty in (1e4, 1e30)
    )
    assert huge.bound == pytest.approx(mild.bound, rel=1e-7)
    assert huge.gap < 1e-7


def test_points_that_differ_by_rounding_are_one_point():
    source = Discrete(np.array([0.1 + 0.2, 0.7]), np.array([0.5, 0.5]))
    target = Discrete(np.array([0.3, 0.1 + 0.2, 0.5, 0.9]), np.full(4, 0.25))
    for sign in (1, -1):
        cost = sign * np.abs(target.points - source.points[:, None])
        assert sign * cheapest_martingale(source, target, cost).bound == pytest.approx(0.1)


@pytest.mark.parametrize(
    "laws",
    [
        [Normal(5, 1), Normal(5, 1.001)],
        [Lognormal(-0.005, 0.1), Lognormal(-0.5, 1.0)],
        [Uniform(-1, 1), StudentT(1.5, 0, 1)],
    ],
)
def test_the_common_grid_keeps_means_and_convex_order(laws):
    marginals = on_common_grid([DatedLaw(law) for law in laws], 40)
    for law, marginal in zip(laws, marginals, strict=True):
        assert len(marginal.points) <= 40
        assert marginal.mean == pytest.approx(law.mean, abs=1e-9)
    earlier, later = (marginal.martingale() for marginal in marginals)
    assert (earlier.call(later.points) - later.call(later.points)).max() < 1e-9


def test_mending_restores_means_and_order_with_a_small_change():
    points = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
    earlier = Marginal(np.array([-3.0, -1.0, 1.0, 3.0]), np.array([1e-8, 0.5, 0.5, 1e-8]))
    later = Marginal(points, np.array([0.1, 0.3 - 1e-7, 0.2 + 3e-7, 0.3 - 2e-7, 0.1]))
    before, after = (m.martingale() for m in mended([earlier.without_dust(0), later]))
    strikes = np.linspace(-4, 4, 81)
    assert after.mean == pytest.approx(0, abs=1e-15)
    assert (before.call(strikes) - after.call(strikes)).max() < 1e-15
    assert after.call(strikes) == pytest.approx(later.martingale().call(strikes), abs=1e-6)
