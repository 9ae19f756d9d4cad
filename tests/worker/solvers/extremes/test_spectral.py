import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.support.extremes import printed_density, spectral
from worker.solvers.errors import InvalidInput
from worker.solvers.extremes.angles import balancing_weights, largest_angles
from worker.solvers.extremes.cells import cut_into_cells, trivial_radii
from worker.solvers.extremes.model_class import model_class_bounds
from worker.solvers.extremes.simulate import extremal_t_angles, husler_reiss_angles, logistic_angles
from worker.solvers.extremes.spectral import log_odds
from worker.solvers.extremes.spectral_fit import (
    bootstrap_parameters,
    fit_spectral,
    histogram_distance,
)

HR = spectral("husler_reiss", 0.6)
AL = spectral("asymmetric_logistic", 0.4, 0.7, 0.9)
ET = spectral("extremal_t", 0.65, 1.21)
each_model = pytest.mark.parametrize("model", [HR, AL, ET], ids=lambda model: model.family.name)
Z = np.array([0.2, 0.5, 0.7])


def drawn(model, draws, dimension=2):
    rng, first, off = np.random.default_rng(0), model.parameters[0], 1 - np.eye(dimension)
    if model is HR:
        return husler_reiss_angles(first * off, draws, rng)
    if model is ET:
        return extremal_t_angles(first**off, model.parameters[1], draws, rng)
    return logistic_angles(first, np.resize(model.parameters[1:], dimension), draws, rng)


@each_model
def test_closed_forms_agree_with_the_printed_density(model):
    def integral(function):
        return integrate.quad(lambda w: function(w) * printed_density(model, w), 0, 1, points=[0.3])

    at_zero, at_one = model.point_masses
    assert integral(lambda w: 1)[0] + at_zero + at_one == pytest.approx(1)
    inner = integral(lambda w: max(0.7 * w, 0.3 * (1 - w)))[0]
    assert model.pickands(np.array([0.3])) == pytest.approx(
        2 * (inner + 0.3 * at_zero + 0.7 * at_one)
    )
    density = np.exp(model.family.log_density(model.parameters, log_odds(Z))) / (Z * (1 - Z))
    assert density == pytest.approx(printed_density(model, Z))


@pytest.mark.parametrize(
    "model",
    [
        AL,
        spectral("husler_reiss", 0.001),
        spectral("husler_reiss", 20),
        spectral("asymmetric_logistic", 0.01, 0.2, 1),
        spectral("asymmetric_logistic", 0.5, 0, 1),
        spectral("extremal_t", 0.999, 1000),
        spectral("extremal_t", -0.9, 0.01),
    ],
)
def test_cells_keep_the_mass_the_mean_and_pickands_function(model):
    cells = cut_into_cells(model, Z, is_lebesgue=False)
    payoffs = 2 * np.maximum(np.outer(1 - Z, cells.points), np.outer(Z, 1 - cells.points))
    assert cells.probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert cells.probabilities @ cells.points == pytest.approx(0.5, abs=1e-10)
    assert payoffs @ cells.probabilities == pytest.approx(model.pickands(Z), abs=1e-10)


@each_model
def test_simulated_angles_have_the_models_pairwise_dependence(model):
    first, second = drawn(model, 60_000, dimension=3).T[:2]
    pickands = 3 * np.maximum(np.outer(1 - Z, first), np.outer(Z, second)).mean(axis=1)
    assert pickands == pytest.approx(model.pickands(Z), abs=0.006)


def test_lambdas_that_are_not_distances_are_refused():
    lambdas = np.array([[0, 0.1, 2], [0.1, 0, 0.1], [2, 0.1, 0]])
    with pytest.raises(InvalidInput, match="triangle"):
        husler_reiss_angles(lambdas, 100, np.random.default_rng(0))


@each_model
def test_fit_recovers_the_parameters_with_their_point_masses(model):
    fit = fit_spectral(model.family, drawn(model, 20_000)[:, 0], edge=0.02)
    assert fit.model.parameters == pytest.approx(model.parameters, rel=0.06)
    assert histogram_distance(fit, is_lebesgue=False)[0] < 0.02


def test_uncensored_fit_and_its_bootstrap_match_plain_maximum_likelihood():
    angles = drawn(HR, 400)[:, 0]

    def deviance(lam):
        return -np.log(printed_density(spectral("husler_reiss", lam), angles)).sum()

    search = optimize.minimize_scalar(deviance, bounds=(0.3, 1))
    fit = fit_spectral(HR.family, angles, edge=0.0)
    assert fit.model.parameters == pytest.approx([search.x], abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-search.fun, abs=1e-5)
    curvature = (deviance(search.x + 0.01) + deviance(search.x - 0.01) - 2 * search.fun) / 1e-4
    spread = bootstrap_parameters(fit, 200, np.random.default_rng(0)).std()
    assert spread == pytest.approx(curvature**-0.5, rel=0.2)


@pytest.mark.parametrize(("is_lebesgue", "ends"), [(False, (0.367, 0.737)), (True, (0.366, 0.844))])
def test_model_class_bounds_are_at_the_published_lambdas(is_lebesgue, ends):
    bounds = model_class_bounds(HR, np.array([0.5]), 0.4, is_lebesgue)
    assert stats.norm.ppf(bounds[0]) == pytest.approx(ends, abs=1e-3)


def test_model_class_bounds_beat_a_grid_of_parameters_narrowly():
    nodes, weights = np.polynomial.legendre.leggauss(200)
    w, values = (nodes + 1) / 2, []
    reference = printed_density(ET, w)
    for rho in np.linspace(0.4, 0.85, 45):
        for df in np.linspace(0.6, 2, 30):
            other = spectral("extremal_t", rho, df)
            inner = (printed_density(other, w) ** 2 / reference) @ weights / 2
            if inner + (other.point_masses**2 / ET.point_masses).sum() - 1 <= 0.05:
                values.append(other.pickands(Z[:1])[0])
    lower, upper = model_class_bounds(ET, Z[:1], 0.05, is_lebesgue=False)[0]
    assert min(values) - 1e-3 < lower <= min(values)
    assert max(values) <= upper < max(values) + 1e-3


def test_trivial_radii_need_point_masses_and_are_symmetric():
    assert trivial_radii(AL, 0.3, False)[1] == pytest.approx(1 / 0.2 + 1 / 0.6 - 1)
    assert trivial_radii(HR, 0.3, True) == pytest.approx(trivial_radii(HR, 0.7, True), rel=1e-6)
    assert trivial_radii(HR, 0.5, False) == (np.inf, np.inf)


def test_balancing_weights_are_the_most_likely_ones_with_the_right_means():
    angles = np.random.default_rng(0).dirichlet([1, 1.5, 2], 25)
    weights = balancing_weights(angles, "/angles")
    search = optimize.minimize(
        lambda p: -np.log(p).sum(),
        np.full(25, 0.04),
        jac=lambda p: -1 / p,
        bounds=[(1e-6, 1)] * 25,
        constraints=optimize.LinearConstraint(angles.T, 1 / 3, 1 / 3),
        tol=1e-12,
    )
    assert weights @ angles == pytest.approx(np.full(3, 1 / 3), abs=1e-12)
    assert weights == pytest.approx(search.x, abs=1e-5)


def test_angles_all_on_one_side_cannot_be_balanced():
    with pytest.raises(InvalidInput, match="no positive weights"):
        balancing_weights(np.array([[0.6, 0.4], [0.9, 0.1], [0.7, 0.3]]), "/angles")


def test_angles_depend_on_ranks_alone_and_not_on_the_order_of_ties():
    sample = np.random.default_rng(0).exponential(size=(300, 2)).round(1)
    first, second = largest_angles(sample, 30), largest_angles(np.exp(sample[::-1]), 30)
    assert np.sort(first.points[:, 0]) == pytest.approx(np.sort(second.points[:, 0]))
