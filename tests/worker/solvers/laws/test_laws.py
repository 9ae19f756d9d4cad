import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from worker.solvers.laws import (
    Discrete,
    Gamma,
    Gev,
    Gpd,
    Lognormal,
    Normal,
    StudentT,
    Uniform,
    discretize,
    equal_cells,
    split_onto,
)

SHAPES = (-2.0, -0.3, 0.0, 0.5, 0.95, 1.0, 2.0)
PAIRS = [
    (Normal(1, 2), stats.norm(1, 2)),
    (Lognormal(0.3, 0.8), stats.lognorm(0.8, scale=math.exp(0.3))),
    (Uniform(-1, 3), stats.uniform(-1, 4)),
    (Gamma(2.5, 3), stats.gamma(2.5, scale=3)),
    *[(StudentT(df, 1, 2), stats.t(df, 1, 2)) for df in (0.7, 1, 1.05, 4)],
    *[(Gpd(shape, 2, 1), stats.genpareto(shape, 1, 2)) for shape in SHAPES],
    *[(Gev(shape, 2, 1), stats.genextreme(-shape, 1, 2)) for shape in SHAPES],
]
each_law = pytest.mark.parametrize(("law", "peer"), PAIRS, ids=[repr(law) for law, _ in PAIRS])


@each_law
def test_quantiles_and_probabilities_match_scipy(law, peer):
    levels = np.array([0, 1e-14, 1e-3, 0.4, 0.9, 1])
    assert_allclose(law.quantile(levels), peer.ppf(levels), rtol=1e-9)
    assert_allclose(law.upper_quantile(levels), peer.isf(levels), rtol=1e-9)
    points = np.array([-50, -0.5, 1.2, 2.9, 40])
    assert_allclose(law.cdf(points), peer.cdf(points), rtol=1e-9)
    assert_allclose(law.survival(points), peer.sf(points), rtol=1e-9)


@each_law
def test_integrals_match_quadrature(law, peer):
    for edges in ([1e-5, 4e-4], [0.01, 0.7]):
        lower = integrate.quad(law.quantile, *edges, epsabs=0)[0]
        upper = integrate.quad(law.upper_quantile, *edges, epsabs=0)[0]
        assert_allclose(law.lower_integrals(edges), lower, rtol=1e-8)
        assert_allclose(law.upper_integrals(edges), upper, rtol=1e-8)


@each_law
def test_cells_keep_the_mean_where_there_is_one(law, peer):
    cells = equal_cells(law, 101)
    assert np.isfinite(cells.points).all()
    assert (np.diff(cells.points) > 0).all()
    with np.errstate(invalid="ignore"):
        mean = peer.mean()
    if np.isfinite(mean):
        assert_allclose([law.mean, cells.mean], mean, rtol=1e-10, atol=1e-13)
        assert_allclose(law.call(1.5) - law.put(1.5), mean - 1.5, atol=1e-10)
    else:
        assert not math.isfinite(law.mean)
        assert law.call(1.5) == math.inf


def test_discrete_quantiles_do_not_slip_on_rounding():
    law = Discrete.equally_likely(np.arange(1000.0)[::-1])
    assert law.quantile([0, 0.001, 0.95, 0.9501, 1]).tolist() == [0, 0, 949, 950, 999]
    assert law.upper_quantile([0, 1 - 0.95, 1 - 0.9, 1]).tolist() == [999, 949, 899, 0]
    assert_allclose(law.upper_integral(0.0015), 0.999 + 0.499)
    assert_allclose([law.cdf(9), law.survival(9), law.call(997)], [0.01, 0.99, 0.003])


def test_discretize_merges_ties_before_it_approximates():
    law = Discrete(np.array([2.0, 1.0, 2.0, 7.0]), np.array([0.25, 0.5, 0.25, 0.0]))
    assert discretize(law, 4) is law
    assert discretize(law, 3).points.tolist() == [1, 2]


@pytest.mark.parametrize("law", [Uniform(-1, 2), equal_cells(Normal(0, 0.5), 30)])
def test_a_split_keeps_call_prices_at_the_grid(law):
    grid = np.array([-2, -0.7, 0, 0.1, 1.3, 2.5])
    split = Discrete(grid, split_onto(law, grid))
    assert_allclose(split.probabilities.sum(), 1)
    assert_allclose(split.call(grid), law.call(grid), atol=1e-14)
