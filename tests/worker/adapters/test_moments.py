import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from schemas.catalogue import CATALOGUE
from tests.support import inline

KIND = "risk/moments"
MEAN = np.array([0.05, 0.02, 0.08])
COVARIANCE = np.array([[0.04, 0.012, 0.0], [0.012, 0.01, -0.003], [0.0, -0.003, 0.09]])
WEIGHTS = np.array([0.7, -0.2, 0.5])
BASE = {
    "mean": MEAN,
    "covariance": COVARIANCE,
    "weights": WEIGHTS,
    "measure": {"type": "es", "level": 0.9},
}


def solve(**fields):
    return inline.solve(KIND, BASE | fields)


def test_es_and_its_gaussian_nominal():
    found, std = solve(), math.sqrt(WEIGHTS @ COVARIANCE @ WEIGHTS)
    assert found["worst_case"] == pytest.approx(-MEAN @ WEIGHTS + 3 * std)
    assert found["nominal"] == pytest.approx(-MEAN @ WEIGHTS + 1.7549833 * std)
    assert found["by_family"]["gaussian"] == found["nominal"]
    assert [part["probability"] for part in found["extremal_law"]] == pytest.approx([0.9, 0.1])


def test_returns_stand_for_their_sample_moments():
    returns = np.random.default_rng(0).normal(0, 0.01, (30, 3))
    given = solve(mean=returns.mean(axis=0), covariance=np.cov(returns.T))
    estimated = solve(mean=None, covariance=None, returns=returns)
    assert estimated["worst_case"] == pytest.approx(given["worst_case"])


def test_names_are_matched_in_any_order():
    named = solve(
        covariance={"columns": ["a", "b", "c"], "rows": COVARIANCE},
        mean={"c": 0.08, "a": 0.05, "b": 0.02},
        weights={"b": -0.2, "c": 0.5, "a": 0.7},
    )
    assert named["worst_case"] == solve()["worst_case"]


@pytest.mark.parametrize("family", ["any", "symmetric", "symmetric_unimodal", "gaussian"])
def test_scenarios_have_the_moments_and_the_worst_es_even_when_singular(family):
    factor = np.array([[0.2, 0.0], [0.1, 0.1], [0.3, 0.1]])
    found = solve(covariance=factor @ factor.T, family=family, draws=30_000)
    scenarios = np.array(found["scenarios"])
    assert "rank_deficient" in found.warnings
    assert scenarios.mean(axis=0) == pytest.approx(MEAN, abs=0.008)
    assert np.cov(scenarios.T) == pytest.approx(factor @ factor.T, abs=0.005)
    assert np.abs((scenarios - MEAN) @ [1, 1, -1]).max() < 1e-12
    assert np.sort(-scenarios @ WEIGHTS)[-3_000:].mean() == pytest.approx(
        found["worst_case"], rel=0.06
    )


@pytest.mark.parametrize("level", [0.2, 0.95])
@pytest.mark.parametrize("radius", [0.005, 0.05, 0.5])
def test_uncertain_moments_match_a_semidefinite_program(level, radius):
    mean, covariance = cp.Variable(3), cp.Variable((3, 3), PSD=True)
    whitening, k = np.linalg.inv(np.linalg.cholesky(COVARIANCE)), stats.norm.ppf(level)
    cp.Problem(
        cp.Maximize(np.sign(k) * WEIGHTS @ covariance @ WEIGHTS - WEIGHTS @ mean),
        [
            cp.norm(whitening @ (mean - MEAN)) <= 0.3,
            cp.norm(covariance - COVARIANCE, "fro") <= radius,
        ],
    ).solve(cp.CLARABEL)
    std = math.sqrt(max(WEIGHTS @ covariance.value @ WEIGHTS, 0))
    found = solve(
        measure={"type": "var", "level": level},
        family="gaussian",
        moment_uncertainty={"mean_radius": 0.3, "covariance_radius": radius},
        include=["contributions"],
    )
    assert found["worst_case"] == pytest.approx(k * std - WEIGHTS @ mean.value, abs=1e-4)
    assert sum(found["contributions"]) == pytest.approx(found["worst_case"])


def test_contributions_are_weights_times_marginal_risk():
    uncertainty = {"moment_uncertainty": {"mean_radius": 0.2, "covariance_radius": 0.01}}
    found = solve(include=["contributions"], **uncertainty)
    bumped = [solve(weights=WEIGHTS * (1 + 1e-7 * unit), **uncertainty) for unit in np.eye(3)]
    marginal = [(each["worst_case"] - found["worst_case"]) / 1e-7 for each in bumped]
    assert found["contributions"] == pytest.approx(marginal, abs=1e-6)


def test_assets_in_very_different_units_keep_their_risk():
    units = np.array([1e-6, 1, 1e9])
    scaled = solve(
        mean=MEAN * units, covariance=COVARIANCE * np.outer(units, units), weights=WEIGHTS / units
    )
    assert scaled["worst_case"] == pytest.approx(solve()["worst_case"], rel=1e-12)
    assert "rank_deficient" not in scaled.warnings


@pytest.mark.parametrize(
    ("fields", "pointer", "text"),
    [
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "/covariance", "eigenvalue is -1"),
        ({"covariance": np.diag([1, -1e-12, 1])}, "/covariance", "eigenvalue is -1e-12"),
        ({"covariance": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "/covariance", "not symmetric"),
        ({"covariance": np.eye(2)}, "/covariance", "3 x 3"),
        ({"covariance": None}, "/covariance", "go together"),
        ({"returns": [[0.1]]}, "/returns", "either"),
        ({"weights": [1, 0]}, "/weights", "2 values"),
        ({"draws": 1_000_000}, "/draws", "666,666"),
    ],
)
def test_refusals(fields, pointer, text):
    refusal = inline.refusal(KIND, BASE | fields)
    assert refusal.pointer == pointer
    assert text in refusal.message


def test_the_example_runs_without_warnings():
    assert not inline.solve(KIND, CATALOGUE[KIND].example).warnings
