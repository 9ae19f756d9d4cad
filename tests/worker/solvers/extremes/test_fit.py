import numpy as np
import pytest
from scipy import optimize, stats

from worker.solvers.errors import InvalidInput
from worker.solvers.extremes.fit import fit_tail, refit
from worker.solvers.extremes.intervals import (
    bootstrap_intervals,
    delta_intervals,
    profile_intervals,
)
from worker.solvers.extremes.likelihood import negative_log_likelihood
from worker.solvers.extremes.tail_model import TailModel


def law(family, location, scale, shape):
    if family == "gev":
        return stats.genextreme(-shape, location, scale)
    return stats.genpareto(shape, location, scale)


def deviance(family, values, location, scale, shape):
    if family == "gev":
        return min(stats.genextreme.nnlf((-shape, location, scale), values), 1e9)
    return min(stats.genpareto.nnlf((shape, location, scale), values), 1e9)


def fitted(family, shape, size=80, seed=0):
    values = law(family, 5, 2, shape).rvs(size, random_state=seed)
    return fit_tail(values, 5.0 if family == "gpd" else None)


@pytest.mark.parametrize("family", ["gev", "gpd"])
@pytest.mark.parametrize("shape", [-0.2, -5e-5, 0.0, 1e-9, 2e-4, 0.6])
def test_likelihood_and_its_derivatives_are_right_through_shape_zero(family, shape):
    data, point = np.linspace(0.2, 3, 15)[None], np.array([0.1, 0.2, shape])
    moves = 1e-5 * np.eye(3)
    with np.errstate(all="ignore"):
        values, gradients, hessians = negative_log_likelihood(
            family, np.vstack([point, point + moves, point - moves]), data
        )
    assert 15 * values[0] == pytest.approx(deviance(family, data[0], 0.1, np.exp(0.2), shape))
    assert gradients[0] == pytest.approx((values[1:4] - values[4:]) / 2e-5, abs=1e-7)
    assert hessians[0] == pytest.approx((gradients[1:4] - gradients[4:]) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("family", ["gev", "gpd"])
@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3, 1.5])
def test_fit_is_the_optimum_that_a_direct_search_finds(family, shape):
    fit = fitted(family, shape)
    held = [5.0] if family == "gpd" else []
    search = optimize.minimize(
        lambda free: deviance(family, fit.values, *held, *free),
        [5, 2, shape][len(held) :],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-10},
    )
    model = fit.model
    assert [model.location, model.scale, model.shape] == pytest.approx([*held, *search.x], abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-search.fun, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_fit_is_the_same_in_any_units(unit):
    fit = fitted("gev", 0.2)
    scaled = fit_tail(unit * (fit.values + 1000))
    assert scaled.model.shape == pytest.approx(fit.model.shape, abs=1e-8)
    assert scaled.standard_errors == pytest.approx(fit.standard_errors * [unit, unit, 1], rel=1e-6)


@pytest.mark.parametrize("threshold", [None, 0.0])
def test_values_that_crowd_at_their_top_are_fitted_at_shape_minus_one(threshold):
    values = 1 - np.linspace(0, 0.95, 30) ** 3
    fit = fit_tail(values, threshold)
    assert (fit.model.shape, fit.covariance) == (-1, None)
    assert fit.model.upper_end == pytest.approx(1)
    expected = -deviance(fit.family, values - 1e-12, fit.model.location, fit.model.scale, -1)
    assert fit.log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "text"),
    [(range(9), "at least 10"), ([1, 2] * 9, "2 distinct"), ([0] * 40 + [1, 5, 90], "no maximum")],
)
def test_data_without_a_fit_is_refused(values, text):
    with pytest.raises(InvalidInput, match=text):
        fit_tail(np.array(values, dtype=float))


@pytest.mark.parametrize("family", ["gev", "gpd"])
def test_refits_in_a_batch_equal_single_fits(family):
    fit = fitted(family, 0.1, size=50)
    resamples = np.random.default_rng(1).integers(50, size=(12, 50))
    threshold = 5.0 if family == "gpd" else None
    shapes = [fit_tail(fit.values[rows], threshold).model.shape for rows in resamples]
    assert refit(fit, resamples)[:, 2] == pytest.approx(shapes, abs=1e-4)


@pytest.mark.parametrize(("family", "tail"), [("gev", 0.01), ("gev", 0.6), ("gpd", 0.01)])
def test_profile_ends_are_where_the_likelihood_ratio_test_rejects(family, tail):
    fit = fitted(family, 0.2)

    def at(free, end):
        scale, shape = free[0], free[-1]
        level = TailModel(family, 0, 1, shape).level(np.log(tail))
        if family == "gpd":
            return deviance(family, fit.values, 5, (end - 5) / level, shape)
        return deviance(family, fit.values, end - scale * level, scale, shape)

    for end in profile_intervals(fit, np.log([tail]), 0.95)[0]:
        start = [2, 0.0] if family == "gev" else [0.2]
        search = optimize.minimize(at, start, (end,), method="Nelder-Mead")
        assert 2 * (search.fun + fit.log_likelihood) == pytest.approx(3.8415, abs=2e-3)


@pytest.mark.parametrize("family", ["gev", "gpd"])
def test_the_three_intervals_agree_in_a_large_sample(family):
    fit, tails = fitted(family, 0.1, size=2000), np.log([0.02])
    delta = delta_intervals(fit, tails, 0.9, 0.0)[0]
    bootstrap = bootstrap_intervals(fit, tails, 0.9, 0.0, 200, np.random.default_rng(0))
    assert profile_intervals(fit, tails, 0.9)[0] == pytest.approx(delta, abs=0.06 * np.ptp(delta))
    assert bootstrap.intervals[0] == pytest.approx(delta, abs=0.15 * np.ptp(delta))


@pytest.mark.parametrize("family", ["gev", "gpd"])
@pytest.mark.parametrize("shape", [-0.02, 0.0, 0.4])
def test_levels_and_tails_match_scipy_far_out(family, shape):
    model, tails = TailModel(family, 1, 2, shape), np.array([0.9, 0.1, 1e-9, 1e-60])
    levels = model.level(np.log(tails))
    assert levels == pytest.approx(law(family, 1, 2, shape).isf(tails))
    assert model.log_tail(levels) == pytest.approx(np.log(tails))
