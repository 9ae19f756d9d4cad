import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize
from scipy.special import entr

from tests.support.learning import simulated_classes
from worker.solvers.learning.exact import Fitter
from worker.solvers.learning.losses import moved_logistic_terms, row_losses
from worker.solvers.learning.problem import Criterion, worst_case_loss
from worker.solvers.norms import dual_exponent

FORMS = [("logistic", 1), ("logistic", 2), ("hinge", 1), ("hinge", 2), ("squared", 2)]
NORMS = [1.0, 2.0, math.inf]
FEATURES, SIGNS = simulated_classes()


def cone_program(criterion, radius):
    w, b, reach = cp.Variable(3), cp.Variable(), cp.Variable()
    margins = cp.multiply(SIGNS, FEATURES @ w + b)
    if criterion.loss == "squared":
        value = cp.norm(margins - 1) / len(SIGNS) ** 0.5 + reach
    elif criterion.loss == "logistic":
        value = cp.mean(cp.logistic(-margins)) + reach
    elif criterion.order == 1:
        value = cp.mean(cp.pos(1 - margins)) + reach
    else:
        u = cp.Variable()
        value = cp.mean(cp.pos(1 + u - margins)) + cp.quad_over_lin(reach, 4 * u)
    limit = reach >= radius * cp.norm(w, dual_exponent(criterion.norm))
    optimum = cp.Problem(cp.Minimize(value), [limit]).solve(solver=cp.CLARABEL)
    return optimum**2 if criterion.loss == "squared" else optimum


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(("loss", "order"), [form for form in FORMS if form != ("logistic", 2)])
def test_the_fit_matches_a_cone_program(loss, order, norm):
    criterion = Criterion(loss, order, norm)
    fit = Fitter(criterion, FEATURES, SIGNS).fit(0.08)
    optimum = cone_program(criterion, 0.08)
    assert fit.worst_case == pytest.approx(optimum, rel=1e-6)
    assert fit.gap < 1e-7


@pytest.mark.parametrize("reach", [0.3, 4.0])
@pytest.mark.parametrize(("loss", "order"), [form for form in FORMS if form[1] == 2])
def test_the_worst_case_at_order_2_matches_a_transport_program(loss, order, reach):
    scores, signs = 3 * FEATURES[:6, 0], SIGNS[:6]
    moves = reach * np.linspace(-5, 5, 401)
    losses = row_losses(loss, scores[:, None] + moves, signs[:, None])
    plan = linprog(
        -losses.ravel(),
        A_ub=np.tile(moves**2, (1, 6)),
        b_ub=[reach**2],
        A_eq=np.kron(np.eye(6), np.ones(401)),
        b_eq=np.full(6, 1 / 6),
    )
    found = worst_case_loss(Criterion(loss, order), scores, signs, reach)
    assert -plan.fun - 1e-9 <= found <= -plan.fun * (1 + 2e-4)


def test_a_margin_exactly_at_the_kink_takes_the_higher_peak():
    shares = np.linspace(1e-9, 1 - 1e-9, 100_001)
    peak = (entr(shares) + entr(1 - shares) + 6 * shares * (shares - 1)).max()
    assert moved_logistic_terms(np.array([6.0]), 6.0, 1e-150).value == pytest.approx(peak, rel=1e-5)


def test_no_direct_search_beats_the_logistic_fit_of_order_2():
    criterion = Criterion("logistic", 2)
    fit = Fitter(criterion, FEATURES[:, :1], SIGNS).fit(0.3)
    search = minimize(
        lambda x: worst_case_loss(criterion, FEATURES[:, 0] * x[0] + x[1], SIGNS, 0.3 * abs(x[0])),
        [1.0, -1.0],
        method="BFGS",
    )
    assert fit.worst_case - fit.gap <= search.fun <= fit.worst_case + 1e-6


def test_radius_zero_is_least_squares_with_the_shortest_coefficients():
    features = FEATURES[:, [0, 1, 1]]
    target = FEATURES[:, 2]
    fit = Fitter(Criterion("squared", 2), features, target).fit(0.0)
    expected = np.linalg.lstsq(np.column_stack([features, np.ones(40)]), target)[0]
    assert [*fit.model.weights, fit.model.intercept] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("loss", "order"), FORMS)
def test_the_value_rises_with_the_radius_up_to_that_of_a_constant(loss, order):
    fitter = Fitter(Criterion(loss, order), FEATURES, SIGNS)
    fits = [fitter.fit(share * fitter.largest_radius) for share in (0, 0.1, 0.5, 0.999, 1e50)]
    values = [fit.worst_case for fit in fits]
    assert values[0] < values[1] < values[2] <= values[3] + 1e-8
    assert values[3] == pytest.approx(values[4], abs=1e-5)
    assert not fits[4].model.weights.any()


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize(("loss", "order"), FORMS)
def test_units_do_not_matter(loss, order, unit):
    criterion = Criterion(loss, order, 1.0)
    plain = Fitter(criterion, FEATURES, SIGNS).fit(0.1)
    scaled = Fitter(criterion, unit * (FEATURES + 100), SIGNS).fit(0.1 * unit)
    assert scaled.worst_case == pytest.approx(plain.worst_case, rel=1e-7)
    assert unit * scaled.model.weights == pytest.approx(plain.model.weights, abs=1e-4)


def test_the_maximum_norm_gives_exact_zeros():
    weights = Fitter(Criterion("logistic", 1, math.inf), FEATURES, SIGNS).fit(0.15).model.weights
    assert 0 < np.count_nonzero(weights) < 3


def test_a_path_is_close_to_the_certified_fits():
    fitter, radii = Fitter(Criterion("logistic"), FEATURES, SIGNS), [10, 0.2, 0.1, 0.05, 0.0]
    for radius, model in zip(radii, fitter.path(radii), strict=True):
        assert model.weights == pytest.approx(fitter.fit(radius).model.weights, abs=5e-3)


def test_separable_classes_are_told_from_overlapping_ones():
    assert not Fitter(Criterion("logistic"), FEATURES, SIGNS).separates()
    assert Fitter(Criterion("logistic"), FEATURES, np.sign(FEATURES[:, 0] - 0.3)).separates()


@settings(max_examples=25)
@given(
    st.sampled_from(FORMS),
    st.sampled_from(NORMS),
    st.integers(4, 20),
    st.integers(1, 12),
    st.floats(1e-3, 1),
)
def test_the_reported_value_is_that_of_the_model(form, norm, rows, width, radius):
    features, signs = simulated_classes(rows, width, seed=rows)
    criterion = Criterion(*form, norm)
    fit = Fitter(criterion, features, signs).fit(radius)
    reach = radius * np.linalg.norm(fit.model.weights, dual_exponent(norm))
    value = worst_case_loss(criterion, fit.model.scores(features), signs, reach)
    assert fit.worst_case == pytest.approx(value, rel=1e-9)
