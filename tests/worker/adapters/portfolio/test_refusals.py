import numpy as np
import pytest

from tests.support.inline import refusal, solve
from tests.support.portfolios import ES, simulated_returns, wasserstein

KIND = "portfolio/optimize"
RETURNS = simulated_returns()
BASE = {"returns": RETURNS, "measure": ES, "ambiguity": wasserstein(0.003)}
ENTROPIC = {"type": "shortfall", "loss": {"type": "exponential", "rate": 1}, "tolerance": 1}
HINGE = {"type": "shortfall", "loss": {"type": "power", "exponent": 1}, "tolerance": 1e-4}


@pytest.mark.parametrize(
    ("fields", "pointer", "text"),
    [
        ({"measure": {"type": "var", "level": 0.9}}, "/measure", "not convex"),
        ({"measure": {"type": "expectile", "level": 0.4}}, "/measure/level", "0.5"),
        ({"measure": ENTROPIC}, "/measure/loss", "unbounded"),
        ({"measure": HINGE}, "/measure/tolerance", "unbounded"),
        ({"measure": ENTROPIC, "ambiguity": {"type": "moments"}}, "/measure", "var or es"),
        ({"objective": "max_return"}, "/max_risk", "needs max_risk"),
        ({"max_risk": 1}, "/max_risk", "max_return"),
        ({"constraints": {"max_turnover": 1}}, "/constraints/current_weights", "needs"),
        ({"constraints": {"max_weight": {"x9": 1}}}, "/constraints/max_weight/x9", "no column"),
        ({"constraints": {"min_weight": 0.2, "max_weight": 0.1}}, "/constraints/min_weight", "0.2"),
        ({"ambiguity": wasserstein({"rule": "confidence"})}, "/ambiguity/radius", "bootstrap"),
        ({"ambiguity": {"type": "moments"}, "radii": [1]}, "/radii", "no radius"),
        ({"mean": [0, 0, 0, 0]}, "/returns", "either"),
        (
            {"ambiguity": wasserstein({"rule": "bootstrap", "resamples": 100_000})},
            "/ambiguity/radius",
            "1,000,000",
        ),
    ],
)
def test_bad_input(fields, pointer, text):
    refused = refusal(KIND, BASE | fields)
    assert (refused.code, refused.pointer) == ("invalid_input", pointer)
    assert text in refused.message


def test_scenarios_outside_the_support_are_refused():
    refused = refusal(KIND, BASE | {"ambiguity": wasserstein(0.01, support={"low": 0})})
    assert refused.code == "invalid_input"
    assert "support" in refused.pointer


HARMLESS = {"coefficients": [0, 0, 1, 1], "max": 5}


@pytest.mark.parametrize(
    ("limits", "start", "figure"),
    [
        ({"max_weight": 0.2}, "max_weight and budget conflict", "0.8"),
        ({"min_weight": 0.3}, "min_weight and budget conflict", "1.2"),
        (
            {"min_return": 0.5, "linear": [HARMLESS]},
            "min_weight, budget and min_return conflict",
            f"{RETURNS.mean(axis=0).max():.6g}",
        ),
        (
            {"max_weight": 0.4, "linear": [HARMLESS, {"coefficients": [1, 1, 0, 0], "min": 0.9}]},
            "max_weight and linear/1 conflict",
            "at most 0.8",
        ),
        (
            {"max_weight": 0.6, "max_turnover": 0.5, "current_weights": [1, 0, 0, 0]},
            "max_weight, budget and max_turnover conflict",
            "at least 0.8",
        ),
    ],
)
def test_only_the_constraints_in_conflict_are_named(limits, start, figure):
    refused = refusal(KIND, BASE | {"constraints": limits})
    assert refused.code == "infeasible"
    assert refused.message.startswith(start)
    assert figure in refused.message


def test_a_risk_limit_out_of_reach_gives_the_least_risk():
    refused = refusal(KIND, BASE | {"objective": "max_return", "max_risk": 0})
    assert (refused.code, refused.pointer) == ("infeasible", "/max_risk")
    assert f"{solve(KIND, BASE)['worst_case']:.9g}" in refused.message


@pytest.mark.parametrize(
    "ball", [wasserstein(0), {"type": "kl", "radius": 0.1}, {"type": "moments"}]
)
@pytest.mark.parametrize("goal", [{}, {"objective": "max_return", "max_risk": 0.1}])
def test_an_arbitrage_is_named(ball, goal):
    returns = np.column_stack([RETURNS[:, :2], RETURNS[:, 1] + 0.01])
    asked = (
        BASE | goal | {"returns": returns, "ambiguity": ball, "constraints": {"min_weight": None}}
    )
    refused = refusal(KIND, asked)
    assert refused.code == "invalid_input"
    assert "unbounded" in refused.message
    assert "long 'x3' and short 'x2'" in refused.message


def test_a_repeated_asset_is_no_arbitrage():
    free = BASE | {"ambiguity": wasserstein(0), "constraints": {"min_weight": None}}
    repeated = solve(KIND, free | {"returns": RETURNS[:, [0, 1, 2, 3, 3]]})
    assert repeated["worst_case"] == pytest.approx(solve(KIND, free)["worst_case"], rel=1e-8)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"returns": 100 + RETURNS}, "looks_like_prices"),
        ({"returns": 100 * RETURNS}, "looks_like_percent"),
        ({"measure": {"type": "es", "level": 0.99}}, "thin_tail"),
        ({"returns": RETURNS[:3]}, "rank_deficient"),
        ({"ambiguity": {"type": "kl", "radius": 10}}, "saturated"),
    ],
)
def test_suspect_input_is_solved_with_a_warning(fields, code):
    assert code in solve(KIND, BASE | fields).warnings
