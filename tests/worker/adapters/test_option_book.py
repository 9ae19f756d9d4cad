import math

import numpy as np
import pytest
from scipy import stats

from schemas.catalogue import CATALOGUE
from tests.support import inline
from tests.support.books import (
    ball,
    book_loss,
    measure,
    position,
    random_positions,
    transport_optimum,
)
from worker.solvers.laws import Discrete

KIND = "risk/option-book"
LOGNORMAL = {"family": "lognormal", "mu": 4.6, "sigma": 0.2}
WRITTEN_CALL = [position("call", 100, -1)]


def request(positions, level=0.9, radius=1.0, **fields):
    given = {"positions": positions, "measure": measure(level), "ambiguity": ball(radius)}
    return given | fields


def solve(*arguments, **fields):
    return inline.solve(KIND, request(*arguments, **fields))


def normal(mean, std):
    return {"family": "normal", "mean": mean, "std": std}


def shortfall(distribution, level):
    law = Discrete(np.array(distribution["points"]), np.array(distribution["probabilities"]))
    return law.upper_integral(1 - level) / (1 - level)


@pytest.mark.parametrize("seed", range(8))
def test_long_and_short_options_match_a_transport_program(seed):
    rng = np.random.default_rng(seed)
    scenarios = rng.integers(85, 116, (6, 1)).astype(float)
    probabilities, level = rng.dirichlet(np.ones(6)), [0, 0.5, 0.8][seed % 3]
    positions, targets = random_positions(rng, 1, 5), np.arange(40, 160, 0.125)[:, None]
    expected = transport_optimum(
        scenarios, probabilities, targets, book_loss(positions, targets), level, 3.0
    )
    found = solve(positions, level, 3.0, scenarios=scenarios, probabilities=probabilities)
    assert expected - 1e-7 <= found["worst_case"] <= expected + 3e-3


@pytest.mark.parametrize("level", [0, 0.77])
@pytest.mark.parametrize("seed", range(6))
def test_the_moves_lie_in_the_ball_and_attain_the_bound(seed, level):
    rng = np.random.default_rng(seed)
    scenarios, positions = rng.normal(100, 8, (60, 3)), random_positions(rng, 3, 14)
    include = ["moves", "distribution", "contributions"]
    found = solve(positions, level, 2.0, scenarios=scenarios, cash=7, include=include)
    moves = {name: np.array(values) for name, values in found["moves"].items()}
    masses = moves["probabilities"]
    assert moves["before"] == pytest.approx(scenarios[moves["scenarios"]])
    assert np.bincount(moves["scenarios"], masses).max() <= (1 + 1e-12) / 60
    assert masses @ ((moves["after"] - moves["before"]) ** 2).sum(axis=1) <= 4 * (1 + 1e-9)
    worst = pytest.approx(found["worst_case"], abs=1e-7)
    assert masses @ book_loss(positions, moves["after"]) / (1 - level) - 7 == worst
    assert shortfall(found["distribution"], level) == worst
    assert sum(found["contributions"]) - 7 == worst
    assert found["certificate"]["gap"] < 1e-7


def test_pieces_give_the_same_bound_as_the_convex_book_that_they_describe():
    scenarios = np.random.default_rng(0).normal(100, 10, (200, 2))
    positions = [position("call", 105, -1), position("put", 90, -2, "x2")]
    pieces = [
        {"slope": [0, 0]},
        {"slope": {"x1": 1}, "intercept": -105},
        {"slope": {"x2": -2}, "intercept": 180},
        {"slope": [1, -2], "intercept": 75},
    ]
    expected = solve(positions, scenarios=scenarios)["worst_case"]
    assert solve(None, scenarios=scenarios, pieces=pieces)["worst_case"] == pytest.approx(expected)


@pytest.mark.parametrize("strike", [60, 100, 130])
def test_a_written_call_has_the_closed_form(strike):
    quantile = math.exp(4.6 + 0.2 * stats.norm.ppf(0.9))
    tail_mean = math.exp(4.62) * stats.norm.sf(stats.norm.ppf(0.9) - 0.2) / 0.1
    assert strike <= quantile + 1 / (2 * math.sqrt(0.1))
    expected = pytest.approx(tail_mean - strike + 1 / math.sqrt(0.1), rel=1e-9)
    market = {"underlyings": {"x1": LOGNORMAL}}
    assert solve([position("call", strike, -1)], **market)["worst_case"] == expected
    pieces = [{"slope": 0}, {"slope": 1, "intercept": -strike}]
    assert solve(None, pieces=pieces, **market)["worst_case"] == expected


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (normal(100, 9), stats.norm(100, 9)),
        ({"family": "uniform", "low": 80, "high": 125}, stats.uniform(80, 45)),
        ({"family": "gamma", "shape": 90, "scale": 1.1}, stats.gamma(90, scale=1.1)),
    ],
)
@pytest.mark.parametrize("level", [0, 0.6])
def test_exact_integration_agrees_with_a_fine_grid(law, reference, level):
    positions = random_positions(np.random.default_rng(3), 1, 8)
    grid = reference.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    exact = solve(positions, level, underlyings={"x1": law}, include=["distribution"])
    gridded = solve(positions, level, scenarios=grid)
    for field in ("nominal", "worst_case"):
        assert exact[field] == pytest.approx(gridded[field], abs=2e-3)
    assert shortfall(exact["distribution"], level) == pytest.approx(exact["worst_case"])
    assert "sampling_error" not in exact.result


def test_correlated_normal_shares_are_within_the_reported_error():
    positions = [position("share", None, 1, "a"), position("share", None, -2, "b")]
    underlyings = {"a": normal(100, 10), "idle": normal(1, 1), "b": normal(50, 4)}
    correlation = {"columns": ["b", "a", "idle"], "rows": [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]}
    found = solve(positions, underlyings=underlyings, correlation=correlation, samples=2**15)
    nominal = math.sqrt(100 + 64 - 96) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    error = found["sampling_error"]
    assert found["underlyings"] == ["a", "b"]
    assert 0 < error["nominal"] < 0.02
    assert found["nominal"] == pytest.approx(nominal, abs=4 * error["nominal"])
    assert found["worst_case"] - found["nominal"] == pytest.approx(math.sqrt(5 / 0.1))


def test_independent_discrete_prices_are_enumerated():
    laws = {
        "x1": {"family": "discrete", "points": [90, 110], "probabilities": [0.3, 0.7]},
        "x2": {"family": "empirical", "sample": [95, 120]},
    }
    positions = random_positions(np.random.default_rng(1), 2, 6)
    scenarios = [[90, 95], [90, 120], [110, 95], [110, 120]]
    listed = solve(positions, 0.6, scenarios=scenarios, probabilities=[0.15, 0.15, 0.35, 0.35])
    assert solve(positions, 0.6, underlyings=laws)["worst_case"] == pytest.approx(
        listed["worst_case"]
    )


def test_the_curve_starts_at_the_nominal_value_and_stops_at_the_largest_loss():
    spread = [position("call", 130, -1), position("call", 140, 1)]
    radii = [0, 1e-300, 0.1, 1, 5, 1e100]
    found = solve(spread, underlyings={"x1": LOGNORMAL}, radii=radii)
    values = [point["worst_case"] for point in found["curve"]]
    assert values[0] == found["nominal"]
    assert values == sorted(values)
    assert values[-1] == pytest.approx(10)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_bound_follows_the_units_of_price_and_quantity(unit):
    rng = np.random.default_rng(4)
    scenarios, positions = rng.normal(100, 8, (50, 2)), random_positions(rng, 2, 8)
    scaled = [
        held
        | {"strike": held["strike"] and held["strike"] * unit, "quantity": held["quantity"] * unit}
        for held in positions
    ]
    expected = unit**2 * solve(positions, scenarios=scenarios)["worst_case"]
    found = solve(scaled, radius=unit, scenarios=scenarios * unit)
    assert found["worst_case"] == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_tail_without_a_mean_matters_only_where_the_loss_follows_it():
    cauchy = {"underlyings": {"x1": {"family": "student_t", "df": 1, "location": 100}}}
    naked = solve(WRITTEN_CALL, **cauchy)
    assert (naked["nominal"], naked["worst_case"]) == (None, None)
    assert "unbounded" in naked.warnings
    capped = solve([*WRITTEN_CALL, position("call", 101, 1)], 0, **cauchy)
    assert capped["nominal"] == pytest.approx(0.25 + math.log(2) / (2 * math.pi))
    refusal = inline.refusal(KIND, request([position("call", 100, 1)], 0, **cauchy))
    assert refusal.pointer == "/underlyings/x1"


def test_a_huge_price_where_the_loss_is_flat_costs_no_accuracy():
    puts = [position("put", 90, -1)]
    expected = solve(puts, 0, scenarios=[[85], [95], [1e3]])["worst_case"]
    assert solve(puts, 0, scenarios=[[85], [95], [1e30]])["worst_case"] == pytest.approx(expected)


def test_prices_moved_below_zero_are_flagged_and_a_support_prevents_them():
    written_put = [position("put", 1, -1)]
    assert "negative_prices" in solve(written_put, scenarios=[[1.0]] * 100).warnings
    floored = solve(
        written_put, scenarios=[[1.0]] * 100, ambiguity=ball(1) | {"support": {"low": 0}}
    )
    assert floored["worst_case"] == pytest.approx(1)
    assert not floored.warnings


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["positions", "pieces"])
def test_a_box_matches_a_transport_program_on_that_box(seed, form):
    rng = np.random.default_rng(seed)
    scenarios = rng.integers(96, 105, (4, 2)).astype(float)
    targets = np.mgrid[95:106.1:0.25, 95:106.1:0.25].reshape(2, -1).T
    positions, pieces = random_positions(rng, 2, 12), None
    losses = book_loss(positions, targets)
    if form == "pieces":
        slopes = rng.normal(size=(3, 2))
        pieces = [{"slope": slope, "intercept": -100 * slope.sum()} for slope in slopes]
        positions, losses = None, ((targets - 100) @ slopes.T).max(axis=1)
    expected = transport_optimum(scenarios, np.full(4, 0.25), targets, losses, 0.4, 3.5)
    ambiguity = ball(3.5) | {"support": {"low": 95, "high": [106, 106]}}
    found = solve(positions, 0.4, scenarios=scenarios, pieces=pieces, ambiguity=ambiguity)
    assert expected - 1e-7 <= found["worst_case"] <= expected + 0.01


def test_the_bootstrap_radius_of_shares_is_that_of_their_linear_loss():
    prices = np.random.default_rng(0).normal(100, 5, (200, 2))
    ambiguity = ball({"rule": "bootstrap", "reliability": 0.8, "resamples": 20})
    shares = [position("share", None, 1), position("share", None, -2, "x2")]
    found = solve(shares, scenarios=prices, ambiguity=ambiguity)
    linear = {
        "returns": prices,
        "weights": [1, -2],
        "measure": measure(0.9),
        "ambiguity": ambiguity,
    }
    assert found["radius"] > 0
    assert found["radius"] == pytest.approx(
        inline.solve("risk/measure", linear)["radius"], rel=1e-5
    )
    assert found["calibration"]["coverage"] == 0.8


TWO = {"scenarios": None, "underlyings": {"x1": LOGNORMAL, "x2": LOGNORMAL}}


@pytest.mark.parametrize(
    ("fields", "pointer", "text"),
    [
        ({"scenarios": None}, "/underlyings", "either"),
        ({"positions": [position("call", 1, 1, "x3")]}, "/positions/0/underlying", "x3"),
        ({"positions": [position("put", None, 1)]}, "/positions/0/strike", "needs a strike"),
        ({"ambiguity": ball(1) | {"order": 1}}, "/ambiguity/order", "order"),
        ({"ambiguity": ball(1) | {"norm": 1}}, "/ambiguity/norm", "norm"),
        ({"ambiguity": ball(1) | {"support": {"high": 2}}}, "/ambiguity/support", "from 1 to 3"),
        ({"positions": None, "pieces": [{"slope": 1}]}, "/pieces/0/slope", "2 columns"),
        (TWO | {"correlation": [[1, 1.5], [1.5, 1]]}, "/correlation", "-0.5"),
        (TWO | {"correlation": [[2, 0], [0, 1]]}, "/correlation", "diagonal"),
        (TWO | {"ambiguity": ball({"rule": "bootstrap"})}, "/ambiguity/radius", "scenarios"),
        (TWO | {"correlation": [[1]]}, "/correlation", "2 x 2"),
    ],
)
def test_refusals(fields, pointer, text):
    refusal = inline.refusal(KIND, request(WRITTEN_CALL, scenarios=[[1, 2], [3, 4]]) | fields)
    assert refusal.pointer == pointer
    assert text in refusal.message


def test_the_example_runs_without_warnings():
    assert not inline.solve(KIND, CATALOGUE[KIND].example).warnings
