import math

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp

from tests.support.inline import solve
from tests.support.portfolios import (
    ES,
    PIECEWISE,
    reference_optimum,
    simulated_returns,
    wasserstein,
)

KIND = "portfolio/optimize"
RETURNS = simulated_returns()
MEAN, STOP_LOSS = {"type": "mean"}, {"type": "stop_loss", "threshold": 0.01}
EXPECTILE = {"type": "expectile", "level": 0.9}
FLOOR = {"low": float(RETURNS.min()) - 0.005}
FACES = {"matrix": -np.vstack([np.eye(4), np.ones(4) / 4]), "bound": [0.2] * 4 + [0.09]}
KL = {"type": "kl", "radius": 0.05}
LIMITS = {
    "min_weight": -0.2,
    "max_weight": [0.5, 0.7, 0.7, 0.7],
    "min_return": float(RETURNS.mean()),
    "linear": [{"coefficients": [1, 1, 0, 0], "min": 0.2, "max": 0.8}],
    "max_turnover": 0.6,
    "current_weights": [0.1, 0.2, 0.3, 0.4],
}


def request(measure=ES, ambiguity=None, returns=RETURNS, **fields):
    return {
        "returns": returns,
        "measure": measure,
        "ambiguity": ambiguity or wasserstein(0.003),
        **fields,
    }


def assert_matches_reference(asked):
    result = solve(KIND, asked)
    field = "expected_return" if "max_risk" in asked else "worst_case"
    assert result[field] == pytest.approx(reference_optimum(asked), abs=2e-7)
    assert 0 <= result["certificate"]["gap"] < 1e-7
    return result


@pytest.mark.parametrize(
    "measure", [MEAN, STOP_LOSS, ES, EXPECTILE, PIECEWISE], ids=lambda m: m["type"]
)
@pytest.mark.parametrize(
    "ball",
    [
        wasserstein(0),
        wasserstein(0.003),
        wasserstein(0.003, norm="inf"),
        wasserstein(0.003, norm=2),
        wasserstein(0.01, order=2),
        wasserstein(0.04, support=FLOOR),
        KL,
    ],
)
def test_each_measure_and_ball_matches_the_full_program(measure, ball):
    assert_matches_reference(request(measure, ball))


@pytest.mark.parametrize("name", ["burg", "chi2", "modified_chi2", "hellinger", "variation"])
def test_each_divergence_matches_its_conjugate_program(name):
    assert_matches_reference(request(ambiguity={"type": name, "radius": 0.03}))


@pytest.mark.parametrize(
    "ball",
    [wasserstein(0.03, support=FACES), wasserstein(0.03, order=2, norm=2, support=FLOOR)],
)
def test_other_supports_match_the_full_program(ball):
    assert_matches_reference(request(ambiguity=ball))


@pytest.mark.parametrize("order", [1, 2])
def test_a_support_with_room_changes_nothing(order):
    free = solve(KIND, request(ambiguity=wasserstein(0.003, order=order)))
    held = solve(KIND, request(ambiguity=wasserstein(0.003, order=order, support={"low": -1})))
    assert held["worst_case"] == pytest.approx(free["worst_case"], rel=1e-8)


@pytest.mark.parametrize("measure", [ES, STOP_LOSS], ids=lambda m: m["type"])
@pytest.mark.parametrize(
    "ball", [wasserstein(0.003), wasserstein(0.01, order=2), wasserstein(0.04, support=FLOOR), KL]
)
def test_the_return_weight_is_inside_the_worst_case(measure, ball):
    assert_matches_reference(request(measure, ball, return_weight=1.5))


@pytest.mark.parametrize("ball", [wasserstein(0.003), KL])
def test_all_constraints_together(ball):
    result = assert_matches_reference(request(ambiguity=ball, constraints=LIMITS))
    weights = np.array(result["weights"])
    assert weights.sum() == pytest.approx(1, abs=1e-9)
    assert result["turnover"] <= 0.6 + 1e-9
    assert result["expected_return"] >= LIMITS["min_return"] - 1e-11
    assert (weights <= LIMITS["max_weight"]).all()


@pytest.mark.parametrize("ball", [wasserstein(0.003), wasserstein(0.003, norm=2), KL])
@pytest.mark.parametrize("limits", [{}, {"min_weight": None}])
def test_most_return_under_a_risk_limit(ball, limits):
    least = solve(KIND, request(ambiguity=ball, constraints=limits))["worst_case"]
    asked = request(
        ambiguity=ball, constraints=limits, objective="max_return", max_risk=least + 0.004
    )
    assert assert_matches_reference(asked)["worst_case"] <= least + 0.004


def test_most_return_with_no_loss_beyond_a_threshold():
    measure = {"type": "stop_loss", "threshold": 0.06}
    assert_matches_reference(request(measure, wasserstein(0), objective="max_return", max_risk=0))


def test_a_huge_limit_acts_as_none():
    free = {"min_weight": None, "min_return": 0}
    expected = solve(KIND, request(constraints=free))["worst_case"]
    result = solve(KIND, request(constraints=free | {"min_weight": -1e9}))
    assert result["worst_case"] == pytest.approx(expected, rel=1e-9)


def test_a_return_floor_that_needs_leverage():
    assert_matches_reference(request(constraints={"min_weight": None, "min_return": 1}))


def test_a_risk_limit_at_the_least_risk_is_met():
    least = solve(KIND, request(ambiguity=KL))
    result = solve(
        KIND, request(ambiguity=KL, objective="max_return", max_risk=least["worst_case"])
    )
    assert result["weights"] == pytest.approx(least["weights"], abs=2e-3)


@pytest.mark.parametrize("measure", [ES, EXPECTILE], ids=lambda m: m["type"])
def test_many_assets_in_the_2_norm(measure):
    returns = simulated_returns(150, 40)
    assert_matches_reference(request(measure, wasserstein(0.003, norm=2), returns))


def test_many_scenarios_with_unequal_probabilities():
    probabilities = np.random.default_rng(1).dirichlet(np.full(600, 0.5))
    asked = request(PIECEWISE, returns=simulated_returns(600, 6), probabilities=probabilities)
    assert_matches_reference(asked)


@pytest.mark.parametrize(
    "limits", [{"budget": 0, "min_weight": -1, "min_return": 0.002}, {"budget": 3}]
)
def test_other_budgets(limits):
    assert_matches_reference(request(constraints=limits))


@pytest.mark.parametrize("norm", [1, 2])
def test_portfolios_of_infinite_risk_are_avoided(norm):
    """Concentrated weights let the ball use up the whole tolerance."""
    loss = {"type": "piecewise_linear", "slopes": [0, 1], "intercepts": [0, 0]}
    measure = {"type": "shortfall", "loss": loss, "tolerance": 0.006}
    limits = {"min_return": float(np.sort(RETURNS.mean(axis=0))[1])}
    assert_matches_reference(request(measure, wasserstein(0.01, norm=norm), constraints=limits))


def test_entropic_risk_over_a_kl_ball_matches_a_smooth_solve():
    def worst(variables):
        values, price = np.exp(20 * RETURNS @ -variables[:4]), variables[4]
        return math.log(price * (0.05 + logsumexp(values / price, b=1 / 40))) / 20

    budget = {"type": "eq", "fun": lambda variables: variables[:4].sum() - 1}
    bounds = [(0, 1)] * 4 + [(0.05, 50)]
    expected = minimize(worst, [0.25] * 4 + [1], bounds=bounds, constraints=budget, tol=1e-14).fun
    measure = {"type": "shortfall", "loss": {"type": "exponential", "rate": 20}, "tolerance": 1}
    assert solve(KIND, request(measure, KL))["worst_case"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("measure", "ball"),
    [
        (ES, {"type": "renyi", "order": 3, "radius": 0.05}),
        (EXPECTILE, {"type": "j", "radius": 0.05}),
        (
            {"type": "shortfall", "loss": {"type": "power", "exponent": 2}, "tolerance": 4e-4},
            wasserstein(0.005, order=2, norm=2),
        ),
    ],
)
def test_two_assets_match_a_search_over_measured_risks(measure, ball):
    def worst(share):
        asked = request(measure, ball, RETURNS[:, :2], weights=[share, 1 - share])
        return solve("risk/measure", asked)["worst_case"]

    expected = minimize_scalar(worst, bounds=(0, 1), options={"xatol": 1e-7}).fun
    result = solve(KIND, request(measure, ball, RETURNS[:, :2]))
    assert result["worst_case"] == pytest.approx(expected, abs=1e-8)
    assert result["worst_case"] == pytest.approx(worst(result["weights"][0]), abs=1e-11)


@pytest.mark.parametrize("ball", [wasserstein(0.003), KL])
@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_units_of_returns_and_of_money(ball, scale):
    expected = solve(KIND, request(ambiguity=ball))["worst_case"] * scale
    scaled = ball if ball is KL else wasserstein(0.003 * scale)
    in_returns = solve(KIND, request(ambiguity=scaled, returns=RETURNS * scale))
    in_money = solve(KIND, request(ambiguity=ball, constraints={"budget": scale}))
    assert in_returns["worst_case"] == pytest.approx(expected, rel=1e-7, abs=0)
    assert in_money["worst_case"] == pytest.approx(expected, rel=1e-7, abs=0)


def test_the_frontier_rises_from_the_sample_optimum_to_equal_weights():
    radii = [1, 0, 0.001, 0.01]
    curve = solve(KIND, request(radii=radii))["curve"]
    assert [point["radius"] for point in curve] == radii
    assert curve[0]["weights"] == pytest.approx([0.25] * 4)
    assert curve[1]["worst_case"] == curve[1]["nominal"]
    for point in curve:
        alone = solve(KIND, request(ambiguity=wasserstein(point["radius"])))
        assert point["worst_case"] == pytest.approx(alone["worst_case"], rel=1e-9)


def test_the_frontier_marks_radii_that_break_the_risk_limit():
    result = solve(KIND, request(objective="max_return", max_risk=0.05, radii=[0, 1]))
    assert result["curve"][1] == {"radius": 1, "worst_case": None}
    assert "max_risk" in result.warnings["infeasible_radius"]


@pytest.mark.parametrize("ball", [wasserstein(0.003), KL, {"type": "moments"}])
def test_contributions_follow_the_weights_where_no_limit_binds(ball):
    asked = request(ambiguity=ball, constraints={"min_weight": None}, include=["contributions"])
    result = solve(KIND, asked)
    shares = np.array(result["contributions"]) / result["worst_case"]
    assert shares.sum() == pytest.approx(1, abs=1e-12)
    assert shares == pytest.approx(result["weights"], abs=1e-5)


def test_the_distribution_is_in_the_ball_and_attains_the_worst_case():
    result = solve(KIND, request(ambiguity=KL, return_weight=2, include=["distribution"]))
    losses, q = (np.array(result["distribution"][part]) for part in ("points", "probabilities"))
    assert q @ np.log(40 * q) <= 0.05 + 1e-10
    es = min(t + q @ np.maximum(losses - t, 0) / 0.2 for t in losses)
    assert es + 2 * q @ losses == pytest.approx(result["worst_case"], abs=1e-9)


def test_named_limits_are_matched_by_name():
    table = {"columns": list("abcd"), "rows": RETURNS}
    limits = {"max_weight": {"a": 0.1}, "min_weight": {"d": 0.3}}
    result = solve(KIND, request(returns=table, constraints=limits))
    listed = {"max_weight": [0.1, 1, 1, 1], "min_weight": [0, 0, 0, 0.3]}
    assert result["assets"] == list("abcd")
    assert result["worst_case"] == pytest.approx(reference_optimum(request(constraints=listed)))


@pytest.mark.parametrize("returns", [np.zeros((5, 3)), np.full((1, 3), 0.01), RETURNS[:, :1]])
@pytest.mark.parametrize("ball", [wasserstein(0.003), KL])
def test_degenerate_returns(returns, ball):
    assert_matches_reference(request(ambiguity=ball, returns=returns))
