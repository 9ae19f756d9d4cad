import math

import numpy as np
import pytest
from scipy.stats import chi2

from tests.support.inline import refusal, solve
from tests.support.portfolios import ES, PIECEWISE, simulated_returns, wasserstein
from worker.solvers.splits import bootstrap_splits, forward_folds, shuffled_folds

KIND = "portfolio/optimize"
RETURNS = simulated_returns(60)
CANDIDATES = [0, 0.002, 0.02]
CONSTANTS = {"level": 0.9, "diameter": 2, "lipschitz": 4, "slater_margin": 0.5}


def optimize(radius, returns=RETURNS, **fields):
    return solve(
        KIND, {"returns": returns, "measure": ES, "ambiguity": wasserstein(radius), **fields}
    )


def es(losses):
    return min(t + np.maximum(losses - t, 0).mean() / 0.2 for t in losses)


def held_out(radius, splits):
    fits = [(optimize(radius, RETURNS[train]), RETURNS[test]) for train, test in splits]
    losses = [rows @ -np.array(fit["weights"]) for fit, rows in fits]
    return losses, np.mean(
        [es(x) <= fit["worst_case"] for x, (fit, _) in zip(losses, fits, strict=True)]
    )


def test_cross_validation_takes_the_least_held_out_risk():
    result = optimize({"rule": "cross_validation", "folds": 3, "candidates": CANDIDATES}, seed=4)
    folds = shuffled_folds(60, 3, np.random.default_rng(4))
    for candidate in result["calibration"]["candidates"]:
        losses, coverage = held_out(candidate["radius"], folds)
        assert candidate["score"] == pytest.approx(es(np.concatenate(losses)))
        assert candidate["coverage"] == pytest.approx(coverage)
    best = min(result["calibration"]["candidates"], key=lambda each: each["score"])
    assert result["radius"] == best["radius"]
    assert result["worst_case"] == pytest.approx(optimize(best["radius"])["worst_case"])


def test_dated_returns_are_validated_forward(client):
    days = np.datetime64("2020-01-01") + np.arange(60)
    lines = [",".join(map(str, [day, *row])) for day, row in zip(days, RETURNS, strict=True)]
    dataset = client.upload("\n".join(["date,a,b,c,d", *lines]).encode())["id"]
    ball = wasserstein({"rule": "cross_validation", "folds": 3, "candidates": [0.002]})
    result = client.solve(KIND, {"returns": {"dataset": dataset}, "measure": ES, "ambiguity": ball})
    losses, _ = held_out(0.002, forward_folds(60, 3))
    assert result["calibration"]["candidates"][0]["score"] == pytest.approx(
        es(np.concatenate(losses))
    )


def test_the_bootstrap_takes_the_smallest_radius_that_covers():
    result = optimize({"rule": "bootstrap", "reliability": 0.8, "resamples": 15})
    splits = list(bootstrap_splits(60, 15, np.random.default_rng(0)))
    below = [
        each for each in result["calibration"]["candidates"] if each["radius"] < result["radius"]
    ]
    assert result["calibration"]["coverage"] == pytest.approx(held_out(result["radius"], splits)[1])
    assert result["calibration"]["coverage"] >= 0.8 > held_out(below[-1]["radius"], splits)[1]
    assert below[-1]["radius"] > 0.85 * result["radius"]


def test_a_reliability_out_of_reach_is_refused():
    ball = wasserstein({"rule": "bootstrap", "resamples": 10, "candidates": [0]})
    refused = refusal(KIND, {"returns": RETURNS, "measure": ES, "ambiguity": ball})
    assert (refused.code, refused.pointer) == ("infeasible", "/ambiguity/radius/reliability")


def test_radii_that_break_the_risk_limit_are_left_out():
    rule = {"rule": "cross_validation", "folds": 2, "candidates": [0.001, 1]}
    result = optimize(rule, objective="max_return", max_risk=0.06)
    assert result["radius"] == 0.001
    assert "fits_skipped" in result.warnings


def test_the_confidence_radius_and_the_interval_for_discrete_returns():
    asked = {
        "returns": np.tile(RETURNS[:3], (400, 1)),
        "measure": PIECEWISE,
        "ambiguity": {"type": "kl", "radius": {"rule": "confidence", "level": 0.9}},
        "interval": CONSTANTS | {"support_diameter": 0.3},
    }
    result = solve(KIND, asked)
    radius = chi2.ppf(0.9, 2) / 2400
    sampling = 3 / math.sqrt(1200) * (2 + math.sqrt(2 * math.log(30)))
    half_width = 32 * 0.15 * (2 * math.sqrt(radius) + sampling)
    assert result["radius"] == pytest.approx(radius)
    assert result["interval"] == pytest.approx(
        {"lower": result["worst_case"] - half_width, "upper": result["worst_case"] + half_width}
    )


def test_the_wasserstein_confidence_radius_and_interval_given_their_constants():
    constants = CONSTANTS | {"concentration": {"c1": 2, "c2": 1e6, "tail_exponent": 2}}
    result = optimize({"rule": "confidence", "level": 0.9}, measure=PIECEWISE, interval=constants)
    radius = (math.log(20) / 6e7) ** (1 / 4)
    assert result["radius"] == pytest.approx(radius)
    assert result["interval"]["upper"] - result["worst_case"] == pytest.approx(64 * radius)
