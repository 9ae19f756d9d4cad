import math

import numpy as np
import pytest
from scipy.stats import chi2

from tests.support.inline import refusal, solve
from tests.support.risk import divergence, risk, sample
from worker.solvers.risk import measures as m
from worker.solvers.risk.balls import DivergenceBall

LOSSES, PROBABILITIES = sample(200)
RETURNS = {"columns": ["a", "b", "c"], "rows": np.random.default_rng(1).normal(0, 0.01, (200, 3))}
WEIGHTS = {"c": 0.7, "a": 0.3}
ES = {"type": "es", "level": 0.9}
KL = {"type": "kl", "radius": 0.02}
ON_LOSSES = {"losses": LOSSES, "measure": ES, "ambiguity": KL}
ON_BOOK = {"returns": RETURNS, "weights": WEIGHTS, "measure": ES, "ambiguity": KL}
ENTROPIC = {"type": "shortfall", "loss": {"type": "exponential", "rate": 1}, "tolerance": 1}


def wasserstein(**fields):
    return {"type": "wasserstein", "radius": 0.002, **fields}


def test_the_distribution_attains_the_worst_case_inside_the_ball():
    asked = {"probabilities": PROBABILITIES, "include": ["distribution"], "radii": [0, 0.02]}
    found = solve("risk/measure", ON_LOSSES | asked)
    points, q = found["distribution"]["points"], found["distribution"]["probabilities"]
    assert points == LOSSES.tolist()
    assert risk(m.ExpectedShortfall(0.9), points, q) == pytest.approx(found["worst_case"])
    assert divergence(DivergenceBall("kl", 0), q, PROBABILITIES) == pytest.approx(0.02)
    assert [point["worst_case"] for point in found["curve"]] == [
        found["nominal"],
        found["worst_case"],
    ]
    assert found["certificate"]["kind"] == "duality"
    assert not found.warnings


def test_moved_returns_keep_to_the_support_and_the_budget():
    low = RETURNS["rows"].min(axis=0)
    ball = wasserstein(norm=2, support={"low": {"c": low[2], "a": low[0]}})
    found = solve(
        "risk/measure", ON_BOOK | {"ambiguity": ball, "include": ["distribution", "scenarios"]}
    )
    law, moved = found["distribution"], np.array(found["scenarios"])
    lengths = np.linalg.norm(moved - RETURNS["rows"][law["sources"]], axis=1)
    assert lengths @ law["probabilities"] <= 0.002 * (1 + 1e-9)
    assert (moved >= low - 1e-15).all()
    losses = moved @ [-0.3, 0, -0.7]
    assert risk(m.ExpectedShortfall(0.9), losses, law["probabilities"]) == pytest.approx(
        found["worst_case"]
    )


@pytest.mark.parametrize(
    "ambiguity", [KL, wasserstein(), wasserstein(order=2, norm="inf"), {"type": "moments"}]
)
@pytest.mark.parametrize("name", ["mean", "var", "es"])
def test_contributions_add_up(name, ambiguity):
    measure = {"type": name} if name == "mean" else {"type": name, "level": 0.9}
    asked = {"measure": measure, "ambiguity": ambiguity, "include": ["contributions"]}
    found = solve("risk/measure", ON_BOOK | asked)
    assert found["assets"] == ["a", "b", "c"]
    assert found["contributions"][1] == 0
    assert sum(found["contributions"]) == pytest.approx(found["worst_case"], rel=1e-12)


def test_a_moment_set_takes_the_scenarios_own_moments():
    found = solve("risk/measure", ON_LOSSES | {"ambiguity": {"type": "moments"}})
    assert found["worst_case"] == pytest.approx(LOSSES.mean() + 3 * LOSSES.std())
    assert "radius" not in found.result


def test_an_unbounded_worst_case_is_null_and_has_no_distribution():
    asked = {
        "measure": ENTROPIC,
        "ambiguity": wasserstein(),
        "include": ["distribution"],
        "radii": [0, 1],
    }
    found = solve("risk/measure", ON_LOSSES | asked)
    assert found["worst_case"] is None
    assert [point["worst_case"] for point in found["curve"]] == [found["nominal"], None]
    assert "unbounded" in found.warnings
    assert "distribution" not in found.result


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (ON_LOSSES | {"ambiguity": KL | {"radius": 5}}, "saturated"),
        (ON_LOSSES | {"measure": {"type": "probability", "threshold": 99}}, "saturated"),
        (ON_LOSSES | {"measure": ES | {"level": 0.97}, "ambiguity": wasserstein()}, "thin_tail"),
        (
            ON_LOSSES | {"losses": 100 + LOSSES.cumsum(), "ambiguity": wasserstein()},
            "looks_like_prices",
        ),
        (ON_BOOK | {"returns": RETURNS | {"rows": 50 + RETURNS["rows"]}}, "looks_like_prices"),
        (ON_BOOK | {"returns": RETURNS | {"rows": 100 * RETURNS["rows"]}}, "looks_like_percent"),
        (ON_BOOK | {"weights": [50, 30, 20]}, "looks_like_percent"),
        (
            ON_LOSSES
            | {"losses": np.exp(LOSSES), "measure": {"type": "var", "level": 0.15}}
            | {"ambiguity": {"type": "moments", "family": "gaussian"}},
            "nominal_outside_set",
        ),
    ],
)
def test_warnings(request_, code):
    assert list(solve("risk/measure", request_).warnings) == [code]


def confident(**fields):
    return {"ambiguity": {"type": "modified_chi2", "radius": {"rule": "confidence", **fields}}}


def test_confidence_counts_distinct_scenarios():
    counted = solve("risk/measure", ON_LOSSES | {"losses": [0, 1, 5, 1] * 50} | confident())
    weighted = {"losses": [0, 1, 5], "probabilities": [0.25, 0.5, 0.25]}
    given = solve("risk/measure", ON_LOSSES | weighted | confident(sample_size=200))
    assert counted["radius"] == given["radius"] == pytest.approx(chi2.ppf(0.95, 2) / 200)
    assert not counted["calibration"]["reduced"]


@pytest.mark.parametrize("base", [ON_LOSSES, ON_BOOK], ids=["losses", "book"])
@pytest.mark.parametrize(("cells", "expected"), [(None, 14), (30, 30)])
def test_confidence_reduces_continuous_data_and_says_so(base, cells, expected):
    found = solve("risk/measure", base | confident(cells=cells) | {"include": ["distribution"]})
    assert len(found["distribution"]["points"]) == found["calibration"]["cells"] == expected
    assert found["radius"] == pytest.approx(chi2.ppf(0.95, expected - 1) / 200)
    assert found["unreduced_nominal"] == solve("risk/measure", base)["nominal"]
    assert found["nominal"] == pytest.approx(found["unreduced_nominal"], rel=0.03)
    assert "scenarios_reduced" in found.warnings


def test_the_seed_fixes_the_bootstrap():
    request = ON_LOSSES | {"ambiguity": wasserstein(radius={"rule": "bootstrap", "resamples": 20})}
    first, again, other = (solve("risk/measure", request | {"seed": seed}) for seed in (1, 1, 2))
    assert first.result == again.result
    assert first["radius"] != other["radius"]
    assert first["calibration"]["coverage"] >= 0.9


def test_reverse_stress():
    request = ON_LOSSES | {"ambiguity": {"type": "kl"}, "include": ["distribution"]}
    target = solve("risk/measure", ON_LOSSES)["worst_case"]
    found = solve("risk/reverse-stress", request | {"target": target})
    q = found["distribution"]["probabilities"]
    assert divergence(DivergenceBall("kl", 0), q, np.full(200, 0.005)) == pytest.approx(0.02)
    assert found["radius"] == pytest.approx(0.02)
    early = solve("risk/reverse-stress", request | {"target": 0})
    assert (early["radius"], list(early.warnings)) == (0, ["target_already_reached"])
    late = refusal("risk/reverse-stress", request | {"target": 99})
    assert (late.code, late.pointer) == ("infeasible", "/target")
    endless = {"measure": ENTROPIC, "ambiguity": {"type": "wasserstein"}, "target": 99}
    assert "every radius" in refusal("risk/reverse-stress", request | endless).message


def test_expectation_gives_both_sides_and_the_square_root_bounds():
    ball = {"type": "modified_chi2", "radius": 0.01}
    request = {"values": LOSSES, "ambiguity": ball, "radii": [3], "include": ["distribution"]}
    found = solve("risk/expectation", request)
    for side, sign in (("lower", -1), ("upper", 1)):
        expected = LOSSES.mean() + sign * 0.1 * LOSSES.std()
        law = found["distribution"][side]
        assert found[side] == pytest.approx(expected) == found[f"sqrt_{side}"]
        assert np.dot(law["points"], law["probabilities"]) == pytest.approx(expected)
        reach = (sign * (LOSSES.mean() - LOSSES)).max()
        assert found["sqrt_exact_below"][side] == pytest.approx(LOSSES.var() / reach**2)
    assert found["curve"][0]["sqrt_upper"] > found["curve"][0]["upper"]


def test_expectation_over_a_wasserstein_ball_with_a_support():
    ball = wasserstein(radius=0.6, support={"low": 0})
    found = solve("risk/expectation", {"values": [0, 1], "ambiguity": ball})
    assert (found["lower"], found["upper"]) == pytest.approx((0, 1.1))


def test_expectation_with_a_dominating_measure():
    request = {
        "values": [0, 1],
        "probabilities": [1, 0],
        "dominating_probabilities": [0.5, 0.5],
        "ambiguity": {"type": "modified_chi2", "radius": 0.2},
    }
    found = solve("risk/expectation", request)
    assert (found["lower"], found["upper"]) == pytest.approx((0, math.sqrt(0.05)))
    assert found["sqrt_exact_below"] == pytest.approx({"lower": 0, "upper": 4})
    other = refusal("risk/expectation", request | {"ambiguity": KL})
    assert other.pointer == "/dominating_probabilities"


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"returns": RETURNS, "weights": WEIGHTS}, "/losses"),
        ({"weights": [1]}, "/weights"),
        ({"probabilities": [0.5, 0.5]}, "/probabilities"),
        ({"include": ["contributions"]}, "/include"),
        ({"ambiguity": {"type": "moments"}, "radii": [1]}, "/radii"),
        ({"ambiguity": {"type": "moments"}, "measure": ENTROPIC}, "/measure/type"),
        (
            {"ambiguity": wasserstein(support={"low": -99}), "measure": ENTROPIC},
            "/ambiguity/support",
        ),
        ({"ambiguity": wasserstein(support={"low": 0})}, "/ambiguity/support"),
        ({"ambiguity": wasserstein(support={"low": [0, 0]})}, "/ambiguity/support/low"),
        (
            {"ambiguity": wasserstein(support={"matrix": [[1, 1]], "bound": [9]})},
            "/ambiguity/support/matrix",
        ),
        ({"ambiguity": wasserstein(radius={"rule": "confidence"})}, "/ambiguity/radius/rule"),
        ({"ambiguity": KL | {"radius": {"rule": "cross_validation"}}}, "/ambiguity/radius/rule"),
        (confident() | {"probabilities": PROBABILITIES}, "/ambiguity/radius/sample_size"),
    ],
)
def test_refusals(change, pointer):
    refused = refusal("risk/measure", ON_LOSSES | change)
    assert (refused.code, refused.pointer) == ("invalid_input", pointer)


def test_a_polyhedron_too_large_to_check_is_refused():
    support = {"matrix": [[1]] * 9_000, "bound": [9] * 9_000}
    request = ON_LOSSES | {"losses": [0] * 9_000, "ambiguity": wasserstein(support=support)}
    assert "above the limit" in refusal("risk/measure", request).message
