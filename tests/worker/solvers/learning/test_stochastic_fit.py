import math

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from tests.support.learning import simulated_classes
from worker.solvers.errors import NotConverged
from worker.solvers.learning.costs import QuadraticCost, lifted
from worker.solvers.learning.exact import Fitter
from worker.solvers.learning.losses import row_losses
from worker.solvers.learning.problem import Criterion, Linear
from worker.solvers.learning.quadratic_bracket import bracket
from worker.solvers.learning.recipe import Recipe, SgdSettings
from worker.solvers.learning.sgd import multilevel_soft_mean, soft_mean
from worker.solvers.learning.training import Training

FEATURES, SIGNS = simulated_classes()
FORMS = [("logistic", 1), ("logistic", 2), ("hinge", 1), ("hinge", 2), ("squared", 2)]


def fit(criterion, radius, features=FEATURES, quadratic=False, progress=None, **settings):
    recipe = Recipe(criterion, radius, None, False, quadratic, SgdSettings(**settings))
    training = Training(features, SIGNS, recipe, np.random.default_rng(0))
    return training.fit(radius, progress) if progress else training.fit(radius)


@pytest.mark.parametrize(
    ("criterion", "settings"),
    [
        *((Criterion(*form), {}) for form in FORMS),
        (Criterion("logistic", 2, math.inf), {"batch_size": 16}),
        (Criterion("logistic", 2, 1.0), {"debias": True, "samples": 8}),
    ],
)
def test_the_descent_ends_near_the_exact_optimum(criterion, settings):
    bound = fit(criterion, 0.15, **settings).bound()
    optimum = Fitter(criterion, FEATURES, SIGNS).fit(0.15).worst_case
    assert optimum < bound.worst_case < 1.015 * optimum
    assert bound.gap == pytest.approx(bound.worst_case - optimum, abs=1e-7)


def test_it_reports_progress_and_fails_when_its_steps_run_out():
    reports = []
    with pytest.raises(NotConverged, match="max_steps"):
        fit(
            Criterion("hinge", 2),
            0.1,
            progress=lambda *report: reports.append(report),
            tolerance=1e-4,
            max_steps=125,
        )
    assert reports[-1][1].startswith("step 100")


def test_the_levels_remove_the_bias_of_a_small_sample():
    # Tilting a standard normal by exp(z) moves its mean to 1.
    rng, total = np.random.default_rng(0), 0.0
    odds = 1 - 2**-1.5
    for level in range(1, 7):
        draws = rng.normal(size=(20_000 >> level, 4 << level))
        total += odds * (1 - odds) ** (level - 1) * multilevel_soft_mean(draws, draws, level).mean()
    small = rng.normal(size=(10_000, 4))
    assert soft_mean(small, small).mean() < 0.75
    assert total == pytest.approx(1, abs=0.04)


def grid_worst_case(criterion, points, metric, model, radius):
    """The dual for one feature, with each row's move searched on a fine grid."""
    moved = points + np.linspace(-6, 6, 1201)
    change = np.stack([moved - points, moved**2 - points**2], axis=2)
    costs = np.einsum("ijk,ijk->ij", change @ metric, change) ** (criterion.order / 2)
    losses = row_losses(criterion.loss, moved * model.weights + model.intercept, SIGNS[:, None])

    def dual(price):
        return price * radius**criterion.order + (losses - price * costs).max(axis=1).mean()

    return minimize_scalar(dual, bounds=(0, 50), method="bounded").fun


@pytest.mark.parametrize(("loss", "order"), FORMS)
def test_the_quadratic_bracket_holds_the_worst_case(loss, order):
    criterion, points = Criterion(loss, order), FEATURES[:, :1]
    metric, model = np.array([[1, 0.2], [0.2, 0.5]]), Linear(np.array([0.9]), -0.2)
    lower, upper = bracket(criterion, QuadraticCost(points, metric), SIGNS, model, 0.3)
    truth = grid_worst_case(criterion, points, metric, model, 0.3)
    assert lower == pytest.approx(truth, rel=1e-3)
    assert truth - 1e-4 <= upper


def test_the_bracket_closes_for_short_moves():
    cost, model = QuadraticCost(FEATURES, np.eye(6) + 0.2), Linear(np.array([1.0, -1, 0.3]), 0.0)
    lower, upper = bracket(Criterion("logistic", 2), cost, SIGNS, model, 0.05)
    nominal = row_losses("logistic", model.scores(FEATURES), SIGNS).mean()
    assert 0 <= upper - lower < 0.02 * (lower - nominal)


def test_a_ray_measures_the_lifted_distance():
    metric = np.eye(6) + 0.2
    rays = QuadraticCost(FEATURES, metric).rays(np.array([1.0, -1, 0]), np.arange(40), SIGNS)
    change = lifted(FEATURES + 0.7 * rays.directions) - lifted(FEATURES)
    lengths = np.sqrt(np.einsum("ij,ij->i", change @ metric, change))
    assert rays.lengths(np.full((40, 1), 0.7))[:, 0] == pytest.approx(lengths)


def test_the_quadratic_fit_is_near_the_optimum_of_a_direct_search():
    criterion, points = Criterion("logistic", 2), FEATURES[:, :1]
    found = fit(criterion, 0.6, points, quadratic=True).bound()
    search = minimize(
        lambda x: grid_worst_case(criterion, points, np.eye(2), Linear(x[:1], x[1]), 0.6),
        [0.7, -0.5],
        method="Nelder-Mead",
        options={"xatol": 0.02, "fatol": 1e-4},
    )
    assert found.worst_case == pytest.approx(search.fun, rel=3e-3)
