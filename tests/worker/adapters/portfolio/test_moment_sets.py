import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from tests.support.inline import solve
from tests.support.portfolios import simulated_returns

KIND = "portfolio/optimize"
RETURNS = simulated_returns()
MEAN, COVARIANCE = RETURNS.mean(axis=0), np.cov(RETURNS.T)
GIVEN = {"mean": MEAN, "covariance": COVARIANCE}
ES = {"type": "es", "level": 0.95}


@pytest.mark.parametrize(
    ("kind", "family", "k"),
    [
        ("var", "any", math.sqrt(19)),
        ("var", "symmetric", math.sqrt(10)),
        ("var", "symmetric_unimodal", math.sqrt(40 / 9)),
        ("es", "gaussian", norm.pdf(norm.ppf(0.95)) / 0.05),
    ],
)
@pytest.mark.parametrize("data", [GIVEN, {"returns": RETURNS}])
def test_with_free_short_positions_the_optimum_has_a_closed_form(kind, family, k, data):
    inverse, ones = np.linalg.inv(COVARIANCE), np.ones(4)
    a, b, c = ones @ inverse @ ones, ones @ inverse @ MEAN, MEAN @ inverse @ MEAN
    asked = {
        "measure": {"type": kind, "level": 0.95},
        "ambiguity": {"type": "moments", "family": family},
        "constraints": {"min_weight": None},
    }
    result = solve(KIND, data | asked)
    assert result["worst_case"] == pytest.approx((math.sqrt(b * b - a * c + a * k * k) - b) / a)
    assert "radius" not in result.result


@pytest.mark.parametrize(
    "measure", [ES, {"type": "stop_loss", "threshold": 0.01}, {"type": "mean"}]
)
@pytest.mark.parametrize("family", ["symmetric_unimodal", "gaussian"])
def test_uncertain_moments_and_a_return_weight_match_a_smooth_solve(measure, family):
    shared = GIVEN | {
        "measure": measure,
        "moment_uncertainty": {"mean_radius": 0.2, "covariance_radius": 1e-4},
    }

    def worst(w):
        bound = solve("risk/moments", shared | {"weights": w, "family": family, "include": []})
        return bound["worst_case"] + 0.5 * (0.2 * math.sqrt(w @ COVARIANCE @ w) - MEAN @ w)

    result = solve(
        KIND, shared | {"ambiguity": {"type": "moments", "family": family}, "return_weight": 0.5}
    )
    weights, budget = np.array(result["weights"]), {"type": "eq", "fun": lambda w: w.sum() - 1}
    polished = minimize(
        lambda w: 100 * worst(w), weights, bounds=[(0, 1)] * 4, constraints=budget, tol=1e-9
    )
    assert result["worst_case"] == pytest.approx(worst(weights), abs=1e-14)
    assert result["worst_case"] <= polished.fun / 100 + 1e-9


def test_cash_is_the_least_risk_and_a_risk_limit_buys_the_tangency_portfolio():
    asked = {
        "mean": np.append(MEAN, 0),
        "covariance": np.pad(COVARIANCE, (0, 1)),
        "measure": ES,
        "ambiguity": {"type": "moments"},
        "constraints": {"min_weight": None},
    }
    assert solve(KIND, asked)["weights"] == pytest.approx([0, 0, 0, 0, 1], abs=1e-7)
    sharpe = math.sqrt(MEAN @ np.linalg.solve(COVARIANCE, MEAN))
    result = solve(KIND, asked | {"objective": "max_return", "max_risk": 0.1})
    assert result["expected_return"] == pytest.approx(0.1 * sharpe / (math.sqrt(19) - sharpe))
