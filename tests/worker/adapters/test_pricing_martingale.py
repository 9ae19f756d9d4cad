import itertools
import math

import numpy as np
import pytest

from schemas.catalogue import CATALOGUE
from tests.support.inline import refusal, solve
from tests.support.pricing import as_request, black, lognormal, path_bounds, random_chain

KIND = "pricing/martingale"
CLIQUET = {"type": "cliquet"}
VARIANCE = {"type": "variance_swap", "maturity": 1}
PAYOFFS = [
    (CLIQUET, lambda x, y: np.maximum(y - x, 0)),
    ({**CLIQUET, "local_floor": -2, "local_cap": 4}, lambda x, y: np.clip(y - x, -2, 4)),
    ({**CLIQUET, "relative": True, "local_cap": 0.03}, lambda x, y: np.clip(y / x - 1, 0, 0.03)),
    ({**VARIANCE, "maturity": 0.5}, lambda x, y: 2 * np.log(y / x) ** 2),
    ({"type": "forward_start", "strike": 1.02}, lambda x, y: np.maximum(y - 1.02 * x, 0)),
    ({"type": "chain", "expression": "(y > x) * x"}, lambda x, y: (y > x) * x),
]


def uniform(half_width, centre=0):
    return {"family": "uniform", "low": centre - half_width, "high": centre + half_width}


def discrete(points, probabilities=None):
    return {"family": "discrete", "points": points, "probabilities": probabilities}


def chain(expression):
    return {"type": "chain", "expression": expression}


@pytest.mark.parametrize(("payoff", "function"), PAYOFFS)
def test_bounds_match_the_program_over_whole_paths(payoff, function):
    rng = np.random.default_rng(3)
    for _ in range(4):
        marginals = random_chain(rng, 3, start=2)
        solved = solve(KIND, {"marginals": as_request(marginals), "payoff": payoff})
        assert (solved["lower"], solved["upper"]) == pytest.approx(path_bounds(marginals, function))
        assert sum(period["upper"] for period in solved["periods"]) == pytest.approx(
            solved["upper"]
        )
        assert "discretization_error" not in solved.result


def test_known_bounds_between_uniforms():
    request = {"marginals": [uniform(1), uniform(2)], "grid": 150}
    straddle = solve(KIND, request | {"payoff": chain("abs(y - x)")})
    assert straddle["lower"] == pytest.approx(1.5 - math.pi / (2 * math.sqrt(3)), abs=2e-4)
    assert straddle["upper"] == pytest.approx(1, abs=2e-4)
    power = solve(KIND, request | {"payoff": chain("abs(y - x)**2.3")})
    assert abs(power["lower"] - 1) < power["discretization_error"] < 2e-3
    assert not straddle.warnings
    assert not power.warnings


def test_a_squared_move_has_one_price():
    solved = solve(
        KIND, {"marginals": [lognormal(0.1), lognormal(0.2)], "payoff": chain("(y - x)**2")}
    )
    assert solved["lower"] == pytest.approx(1e4 * (math.exp(0.04) - math.exp(0.01)), rel=1e-3)
    assert 0 <= solved["upper"] - solved["lower"] < 1e-8


def test_equal_marginals_leave_no_room_to_move():
    request = {"marginals": [lognormal(0.2)] * 2, "payoff": CLIQUET, "include": ["hedge"]}
    solved = solve(KIND, request | {"grid": 60})
    assert not solved.warnings
    assert (solved["lower"], solved["upper"]) == pytest.approx((0, 0), abs=1e-7)


def test_the_black_scholes_strike_lies_inside_the_range():
    solved = solve(KIND, CATALOGUE[KIND].example)
    assert solved["replication"] == pytest.approx(0.04, rel=2e-3)
    assert 0.03 < solved["lower"] < 0.04 < solved["upper"] < 0.05
    assert not solved.warnings


def test_without_a_spot_the_replication_starts_at_the_first_marginal():
    solved = solve(KIND, {"marginals": [lognormal(0.1), lognormal(0.2)], "payoff": VARIANCE})
    assert solved["replication"] == pytest.approx(0.03, rel=1e-3)


def test_with_carry_the_payoff_is_on_the_prices_themselves():
    marginals = [lognormal(0.2, mean=105)]
    solved = solve(KIND, {"spot": 100, "marginals": marginals, "payoff": CLIQUET, "carry": True})
    assert solved["upper"] == pytest.approx(black(105, 100, 0.2)[0], rel=2e-4)
    assert [date["forward"] for date in solved["dates"]] == pytest.approx([100, 105])


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_bounds_scale_with_the_unit_of_price(scale):
    marginals = random_chain(np.random.default_rng(5), 4, start=6, lattice=False)
    plain, scaled = (
        solve(KIND, {"marginals": as_request(marginals, unit), "payoff": CLIQUET})
        for unit in (1, scale)
    )
    for side in ("lower", "upper"):
        assert scaled[side] == pytest.approx(plain[side] * scale, rel=1e-8)


@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_the_hedge_and_the_coupling_enclose_the_bound(side, sign):
    marginals = [
        discrete((points * growth).tolist(), masses)
        for (points, masses), growth in zip(
            random_chain(np.random.default_rng(8), 3), (1.0, 1.03, 1.05), strict=True
        )
    ]
    request = {"marginals": marginals, "payoff": CLIQUET, "include": ["hedge", "coupling"]}
    solved = solve(KIND, request | {"carry": True})
    hedge, dates = solved["hedge"][side], solved["dates"]
    for path in itertools.product(*(range(len(date["points"])) for date in dates)):
        prices = np.array([date["points"][i] for date, i in zip(dates, path, strict=True)])
        held = [shares[i] for shares, i in zip(hedge["shares"], path, strict=False)]
        paid = sum(static[i] for static, i in zip(hedge["static"], path, strict=True))
        paid += held @ (prices[1:] - hedge["growth"] * prices[:-1])
        assert sign * (paid - np.maximum(np.diff(prices), 0).sum()) < 1e-9
    cost = sum(np.dot(s, d["probabilities"]) for s, d in zip(hedge["static"], dates, strict=True))
    attained = sum(
        move["probability"] * max(end["points"][j] - start["points"][i], 0)
        for period, start, end in zip(solved["coupling"], dates, dates[1:], strict=False)
        for move in period[side]
        for i, j in [move["indices"]]
    )
    assert [cost, hedge["cost"], attained] == pytest.approx([solved[side]] * 3)


def test_finite_and_continuous_marginals_mix():
    marginals = [discrete([-0.5, 0.5]), uniform(1), discrete([-1, 1])]
    solved = solve(KIND, {"marginals": marginals, "payoff": chain("(y - x)**2"), "grid": 50})
    assert solved["upper"] == pytest.approx(0.75)


def test_a_long_sample_goes_on_the_grid():
    sample = np.random.default_rng(0).normal(size=2_000)
    marginals = [{"family": "empirical", "sample": np.append(sample, -sample)}]
    solved = solve(KIND, {"spot": 0, "marginals": marginals, "payoff": chain("abs(y - x)")})
    assert solved["lower"] == pytest.approx(np.abs(sample).mean(), rel=1e-3)
    assert solved["discretization_error"] < 1e-3


def test_rounded_parameters_are_mended_with_a_warning():
    marginals = [{"family": "lognormal", "mu": 4.58517, "sigma": 0.2}]
    solved = solve(KIND, {"spot": 100, "marginals": marginals, "payoff": CLIQUET})
    assert solved["dates"][1]["forward"] == pytest.approx(100, abs=1e-11)
    assert "marginals_adjusted" in solved.warnings


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"marginals": [{"family": "student_t", "df": 2.5, "location": 100}]}, "tail_sensitive"),
        ({"grid": 6}, "coarse_grid"),
        ({"payoff": {**CLIQUET, "local_cap": 0.05}}, "looks_like_return"),
    ],
)
def test_warnings(fields, code):
    request = {"spot": 100, "marginals": [lognormal(0.2)], "payoff": chain("(y - x)**2")}
    assert code in solve(KIND, request | fields).warnings


def test_progress_rises():
    fractions = []
    solve(KIND, CATALOGUE[KIND].example, lambda fraction, _: fractions.append(fraction))
    assert len(fractions) > 8
    assert fractions == sorted(fractions)
    assert fractions[-1] <= 1


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"marginals": [uniform(2), uniform(1)]}, "/marginals/1", "convex order"),
        (
            {"marginals": [discrete([-1, 1]), discrete([-2, 0, 0, 0, 2])]},
            "/marginals/1",
            "strike 0",
        ),
        ({"marginals": [lognormal(0.2001), lognormal(0.2)]}, "/marginals/1", "convex order"),
        ({"marginals": [uniform(1, 1e9), uniform(2, 1e9 + 0.1)]}, "/marginals/1", "mean"),
        ({"spot": 0.01}, "/marginals/0", "the spot has mean 0.01"),
        ({"marginals": [uniform(1), {"family": "student_t", "df": 1}]}, "/marginals/1", "finite"),
        ({"marginals": [lognormal(2), lognormal(20)]}, "/marginals", "lighter tail"),
        ({"marginals": [uniform(1)]}, "/marginals", "two dates"),
        ({"marginals": None}, "/marginals", "either"),
        ({"marginals": [uniform(1)] * 100, "grid": 2000}, "/marginals", "120,000"),
        ({"carry": True}, "/marginals/0", "positive"),
        ({"payoff": {"type": "asian", "strike": 1}}, "/payoff", "neighbouring dates"),
        ({"payoff": chain("max((x1 + x2) / 2, 0)")}, "/payoff/expression", "neighbouring dates"),
        ({"payoff": chain("log(y)")}, "/payoff/expression", "y = -2"),
        ({"payoff": VARIANCE}, "/payoff", "positive prices"),
        ({"payoff": {**CLIQUET, "local_cap": -1}}, "/payoff/local_cap", "below"),
    ],
)
def test_refusals(fields, pointer, words):
    refused = refusal(KIND, {"marginals": [uniform(1), uniform(2)], "payoff": CLIQUET} | fields)
    assert refused.pointer == pointer
    assert words in refused.message


@pytest.mark.parametrize("expression", ["(y - x)**2", "-(y - x)**2"])
def test_an_infinite_price_is_null(expression):
    heavy = {"family": "student_t", "df": 2, "location": 0, "scale": 1}
    payoff = {"type": "chain", "expression": expression}
    request = {"spot": 0, "marginals": [discrete([-0.5, 0.5]), heavy], "payoff": payoff, "grid": 40}
    solved = solve(KIND, request)
    assert solved["lower"] is solved["upper"] is solved["periods"][1]["lower"] is None
    assert abs(solved["periods"][0]["upper"]) == pytest.approx(0.25)
    assert "unbounded" in solved.warnings
    # The price may stay where it is between two dates with one law.
    same = solve(KIND, request | {"spot": None, "marginals": [heavy, heavy]})
    assert same["upper"] == pytest.approx(0, abs=1e-6)
