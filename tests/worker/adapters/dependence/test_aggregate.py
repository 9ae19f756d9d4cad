import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from tests.support.couplings import bound_on_sum, discrete
from tests.support.inline import refusal, solve
from worker.solvers.dependence.sums import exact

KIND = "dependence/aggregate"


def pareto(count, unit=1.0):
    """P(X > x) = (1 + x / unit) ** -2."""
    return [{"family": "gpd", "shape": 0.5, "scale": 0.5 * unit, "count": count}]


def bounds(marginals, sides=("lower", "upper"), grid=None, **measure):
    return solve(KIND, {"marginals": marginals, "measure": measure, "sides": sides, "grid": grid})


def assert_brackets(solved, side, truth, width=1e-3):
    bracket, slack = solved[f"{side}_bracket"], 1e-9 * (abs(truth) or 1)
    assert bracket["lower"] - slack <= truth <= bracket["upper"] + slack
    assert bracket["lower"] <= solved[side] <= bracket["upper"]
    assert width is None or bracket["upper"] - bracket["lower"] <= width * abs(truth)


@pytest.mark.parametrize(("count", "unit"), [(3, 1e-6), (56, 1e9), (1000, 1.0)])
def test_var_of_identical_paretos_matches_the_closed_forms(count, unit):
    solved = bounds(pareto(count, unit), type="var", level=0.99)
    assert_brackets(solved, "upper", unit * (2 * math.sqrt(count * (count - 1) / 0.01) - count))
    assert_brackets(solved, "lower", unit * max(9, count * 0.81 / 0.99))
    assert_allclose(solved["comonotonic"], unit * count * 9)
    assert solved["certificate"]["kind"] == "bracket"


def test_tail_probabilities_of_three_paretos():
    # Inverting the closed forms; Puccetti and Rueschendorf (2012) print 0.142 and 0.25.
    assert_brackets(
        bounds(pareto(3), ["upper"], type="probability", threshold=10), "upper", 24 / 169
    )
    assert_brackets(bounds(pareto(3), ["lower"], type="probability", threshold=1), "lower", 0.25)


@pytest.mark.parametrize("threshold", [4, 5, 15])
def test_least_stop_loss_of_three_exponentials(threshold):
    def exclusive(y):
        return -math.log(y) - 2 * math.log1p(-2 * y) - threshold

    end = optimize.brentq(exclusive, 1e-12, 0.1, xtol=1e-20)
    truth = 3 * integrate.quad(exclusive, 0, end, epsabs=0, epsrel=1e-11)[0]
    marginals = [{"family": "exponential", "scale": 1, "count": 3}]
    solved = bounds(marginals, type="stop_loss", threshold=threshold)
    assert_brackets(solved, "lower", truth)
    assert_allclose(solved["upper"], 3 * math.exp(-threshold / 3))


def test_two_unlike_risks_match_makarov():
    marginals = [
        {"family": "lognormal", "mu": 0, "sigma": 1},
        {"family": "normal", "mean": 1, "std": 2},
    ]
    first, second = stats.lognorm(1), stats.norm(1, 2)
    split = np.linspace(0, 1, 100_001)[1:-1]
    solved = bounds(marginals, type="var", level=0.6)
    worst = (first.isf(0.4 * split) + second.isf(0.4 - 0.4 * split)).min()
    best = (first.ppf(0.6 * split) + second.ppf(0.6 - 0.6 * split)).max()
    assert_allclose([solved["lower"], solved["upper"]], [best, worst], rtol=5e-4)


def test_a_dominant_normal_is_hedged_by_all_the_others():
    marginals = [{"family": "normal", "mean": 1, "std": std} for std in (5, 1, 2)]
    solved = bounds(marginals, type="es", level=0.9)
    per_std = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert_brackets(solved, "lower", 3 + 2 * per_std)
    assert_brackets(solved, "upper", 3 + 8 * per_std, width=0)


def test_many_unlike_heavy_tails_get_a_tight_bracket():
    rng = np.random.default_rng(0)
    marginals = [
        {"family": "gpd", "shape": shape, "scale": scale}
        for shape, scale in rng.uniform([0, 0.5], [1.2, 2], size=(60, 2))
    ]
    solved = bounds(marginals, type="var", level=0.995)
    assert solved["certificate"]["gap"] < 1e-3 * solved["upper"]
    assert solved["lower"] < solved["comonotonic"] < solved["upper"]


MEASURES = [
    {"type": "var", "level": 0.75},
    {"type": "var", "level": 0.41},
    {"type": "es", "level": 0.7},
    {"type": "probability", "threshold": 11},
    {"type": "stop_loss", "threshold": 11},
]


@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_discrete_risks_match_the_full_program(measure, monkeypatch):
    points = [np.array([0.0, 2, 3, 9]), np.array([1.0, 4, 6]), np.array([0.0, 1, 5, 7])]
    masses = [np.full(4, 0.25), np.array([0.5, 0.25, 0.25]), np.array([0.3, 0.3, 0.15, 0.25])]
    marginals = [discrete(*pair) for pair in zip(points, masses, strict=True)]
    by_program = bounds(marginals, **measure)
    monkeypatch.setattr(exact, "_MAX_COMBINATIONS", 0)
    by_rearrangement = bounds(marginals, grid=400, **measure)
    for side in ["lower"] if measure["type"] == "es" else ["lower", "upper"]:
        truth = bound_on_sum(points, masses, measure, side)
        assert_allclose(by_program[side], truth, atol=1e-9)
        assert_brackets(by_rearrangement, side, truth, width=None)


def test_rounding_does_not_carry_a_sum_over_the_threshold():
    solved = bounds([discrete([0, 0.1]), discrete([0, 0.2])], type="probability", threshold=0.3)
    assert (solved["upper"], solved["comonotonic"]) == (0, 0)


def test_a_coarse_grid_is_reported_as_wide():
    marginals = [{"family": "lognormal", "mu": 0, "sigma": 1, "count": 5}]
    coarse, fine = (
        bounds(marginals, ["lower"], grid, type="var", level=0.9) for grid in (10, None)
    )
    assert "wide_bracket" in coarse.warnings
    assert not fine.warnings
    assert_brackets(coarse, "lower", fine["lower"], width=None)


def test_an_infinite_mean_makes_es_infinite_but_not_var():
    marginals = [{"family": "gpd", "shape": 1.0, "scale": 1, "count": 2}]
    solved = bounds(marginals, type="es", level=0.9)
    assert (solved["lower"], solved["upper"], solved["comonotonic"]) == (None, None, None)
    assert_brackets(bounds(marginals, type="var", level=0.9), "upper", 38)


@pytest.mark.parametrize(
    ("marginals", "measure", "text"),
    [
        (pareto(600) * 2, {"type": "var", "level": 0.9}, "1,000"),
        (pareto(2), {"type": "mean"}, "stop_loss"),
        (pareto(2), {"type": "var", "level": 1e-30}, "1e-12"),
        ([{"family": "student_t", "df": 1, "count": 2}], {"type": "es", "level": 0.9}, "cancel"),
    ],
)
def test_refusals(marginals, measure, text):
    assert text in refusal(KIND, {"marginals": marginals, "measure": measure}).message
