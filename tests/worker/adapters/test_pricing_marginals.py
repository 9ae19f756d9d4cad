from itertools import pairwise

import numpy as np
import pytest

from schemas.catalogue import CATALOGUE
from service.client import ServiceError
from tests.support.inline import refusal, solve
from tests.support.pricing import black, black_quotes, lognormal

KIND = "pricing/marginals"
VARIANCE = {"type": "variance_swap", "maturity": 1}


def calls_of(marginal, strikes):
    return np.maximum(marginal["points"] - strikes[:, None], 0) @ marginal["probabilities"]


def assert_free_of_arbitrage(marginals):
    for marginal in marginals:
        assert min(marginal["probabilities"]) > 0
        assert sum(marginal["probabilities"]) == pytest.approx(1, abs=1e-12)
        assert calls_of(marginal, np.zeros(1)) == pytest.approx(marginal["forward"], rel=1e-10)
    strikes = np.geomspace(0.05, 10, 500)
    curves = [calls_of(m, strikes * m["forward"]) / m["forward"] for m in marginals]
    for earlier, later in pairwise(curves):
        assert (earlier - later).max() < 1e-10


def with_rows(change, **options):
    quotes = black_quotes(**options)
    return quotes | {"rows": [change(row) for row in quotes["rows"]]}


def only(*fields):
    return lambda row: {name: row[name] for name in ("expiry", "strike", *fields)}


@pytest.mark.parametrize("half_spread", [0.02, 0.0, None])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e9])
def test_black_scholes_quotes_give_back_the_lognormal(half_spread, scale):
    marginals = solve(KIND, {"quotes": black_quotes(half_spread=half_spread, scale=scale)})[
        "marginals"
    ]
    assert_free_of_arbitrage(marginals)
    unquoted = np.arange(62.5, 160, 5)
    for marginal, years in zip(marginals, (0.5, 1.0), strict=True):
        forward = 100 * np.exp(0.02 * years)
        assert marginal["forward"] == pytest.approx(forward * scale, rel=1e-7)
        assert marginal["discount"] == pytest.approx(np.exp(-0.03 * years), rel=1e-7)
        assert marginal["share_within_spread"] == 1
        expected = black(forward, unquoted, 0.2 * years**0.5)[0]
        assert calls_of(marginal, unquoted * scale) / scale == pytest.approx(expected, abs=0.01)


def test_noisy_mids_give_a_density_with_one_peak():
    rng = np.random.default_rng(0)

    def shaken(row):
        shift = rng.uniform(-0.08, 0.08)
        return row | {name: max(row[name] + shift, 0) for name in list(row)[2:]}

    quotes = with_rows(shaken, years=[1.0], strikes=range(60, 161), half_spread=0.1)
    (marginal,) = solve(KIND, {"quotes": quotes})["marginals"]
    density = marginal["probabilities"] / np.gradient(marginal["points"])
    body = density[density > 0.05 * density.max()]
    assert np.count_nonzero(np.diff(np.sign(np.diff(body)))) == 1
    assert marginal["share_within_spread"] == 1


def test_bad_quotes_are_counted_and_leave_the_fit_alone():
    faults = {
        70: {"put_bid": None, "put_ask": None},
        80: {"put_bid": 9.0},
        110: {"call_bid": 0.0},
        120: {"call_ask": 0.0},
        130: {"call_bid": 20.0, "call_ask": 20.1},
    }
    options = {"years": [1.0], "strikes": range(65, 160, 5)}
    quotes = with_rows(lambda row: row | faults.get(row["strike"], {}), **options)
    solved = solve(KIND, {"quotes": quotes | {"rows": quotes["rows"][::-1]}})
    (marginal,), (report,) = solved["marginals"], solved["diagnostics"]
    counts = [report[name] for name in ("missing", "crossed", "zero_bids", "outside_spread")]
    assert counts == [2, 1, 1, 1]
    assert set(solved.warnings) == {"quotes_dropped", "zero_bids", "outside_spread"}
    assert marginal["forward"] == pytest.approx(100 * np.exp(0.02))
    assert marginal["share_within_spread"] == pytest.approx(18 / 19)
    strikes = np.array(list(faults), dtype=float)
    expected = black(marginal["forward"], strikes, 0.2)[0]
    assert calls_of(marginal, strikes) == pytest.approx(expected, abs=0.05)


def test_calls_and_puts_may_come_in_rows_of_their_own():
    quotes = black_quotes(half_spread=None)
    rows = [pick(row) for pick in (only("call"), only("put")) for row in quotes["rows"]]
    together, apart = (solve(KIND, {"quotes": q}) for q in (quotes, quotes | {"rows": rows}))
    assert apart.result == together.result


def test_calendar_arbitrage_is_removed_and_reported():
    quotes = with_rows(lambda row: row | {"expiry": 2 - row["expiry"]})
    solved = solve(KIND, {"quotes": quotes})
    assert_free_of_arbitrage(solved["marginals"])
    assert "outside_spread" in solved.warnings


def test_quotes_off_parity_are_reported():
    def with_early_exercise(row):
        premium = 3e-4 * max(row["strike"] - 80, 0) ** 2
        return row | {name: row[name] + premium for name in ("put_bid", "put_ask")}

    assert "parity_violated" in solve(KIND, {"quotes": with_rows(with_early_exercise)}).warnings


def test_calls_alone_need_their_forward():
    quotes = with_rows(only("call"), years=[1.0], half_spread=None)
    assert "`forwards`" in refusal(KIND, {"quotes": quotes}).message
    known = [{"expiry": 1, "forward": 100 * np.exp(0.02), "discount": np.exp(-0.03)}]
    (marginal,) = solve(KIND, {"quotes": quotes | {"forwards": known}})["marginals"]
    strikes = np.array([72.0, 101.0, 133.0])
    expected = black(marginal["forward"], strikes, 0.2)[0]
    assert calls_of(marginal, strikes) == pytest.approx(expected, abs=0.01)


def test_fitted_marginals_price_like_the_quotes_and_like_their_model():
    quotes = black_quotes()
    fitted = solve(KIND, {"quotes": quotes})
    laws = [lognormal(0.2 * t**0.5, 100 * np.exp(0.02 * t)) for t in (0.5, 1.0)]
    direct, passed_on, model = (
        solve("pricing/martingale", source | {"payoff": VARIANCE})
        for source in (
            {"quotes": quotes},
            {"spot": fitted["spot"], "marginals": fitted["marginals"]},
            {"spot": 100, "marginals": laws, "carry": True},
        )
    )
    for field in ("lower", "upper", "replication"):
        assert passed_on[field] == pytest.approx(direct[field], rel=1e-8)
        assert direct[field] == pytest.approx(model[field], rel=5e-3)
    assert direct["dates"][2]["discount"] == pytest.approx(np.exp(-0.03))

    backwards = {"marginals": fitted["marginals"][::-1], "payoff": VARIANCE}
    assert "date order" in refusal("pricing/martingale", backwards).message
    edited = {"spot": 100, "marginals": [fitted["marginals"][0] | {"forward": 99}]}
    refused = refusal("pricing/martingale", edited | {"payoff": VARIANCE})
    assert refused.pointer == "/marginals/0/forward"


def test_the_example_is_clean():
    solved = solve(KIND, CATALOGUE[KIND].example)
    assert [marginal["expiry"] for marginal in solved["marginals"]] == ["2030-07-01", "2031-01-01"]
    assert not solved.warnings


def swapped(row):
    return row | {"call": row["put"], "put": row["call"]}


@pytest.mark.parametrize(
    ("quotes", "grid", "pointer", "words"),
    [
        (black_quotes() | {"expiries": [2]}, 100, "/quotes/expiries/0", "'0.5', '1.0'"),
        (black_quotes() | {"expiries": [1, 1]}, 100, "/quotes/expiries/1", "repeated"),
        (black_quotes() | {"spot": 0.1}, 100, "/quotes", "same units"),
        (black_quotes() | {"spot": 1e-50}, 100, "/quotes", "same units"),
        (black_quotes(strikes=[100]), 100, "/quotes", "2 or more strikes"),
        (with_rows(swapped, half_spread=None), 100, "/quotes", "swapped"),
        (black_quotes(strikes=[20, 30]), 100, "/quotes", "no option has a bid"),
        (black_quotes(), 10, "/grid", "at least 20"),
        (black_quotes(range(1, 12), [100]), 2000, "/grid", "20,000"),
    ],
)
def test_refusals(quotes, grid, pointer, words):
    refused = refusal(KIND, {"quotes": quotes, "grid": grid})
    assert refused.pointer == pointer
    assert words in refused.message


def test_quotes_come_from_a_dataset(client):
    dates = {0.5: "2030-07-01", 1.0: "2031-01-01"}
    quotes = with_rows(lambda row: row | {"expiry": dates[row["expiry"]]})
    quotes["rows"][-10]["call_ask"] = None
    lines = ["Spot,Expiry,Strike,call_bid,call_ask,put_bid,put_ask"]
    lines += [
        ",".join(["100", *("" if value is None else str(value) for value in row.values())])
        for row in quotes["rows"]
    ]
    dataset = client.upload("\n".join([*lines, "100,,90,1,2,3,4"]).encode())["id"]
    chosen = {"expiries": ["2031-01-01"]}
    job = client.run(KIND, {"quotes": {"dataset": dataset, **chosen}})
    inline = solve(KIND, {"quotes": quotes | chosen})
    assert job["result"]["diagnostics"] == inline["diagnostics"]
    (marginal,) = job["result"]["marginals"]
    assert marginal["probabilities"] == pytest.approx(inline["marginals"][0]["probabilities"])
    assert {"rows_dropped", "quotes_dropped"} <= {warning["code"] for warning in job["warnings"]}

    unknown = client.run(KIND, {"quotes": {"dataset": dataset, "expiries": ["2031-01-02"]}})
    assert "2031-01-01" in unknown["error"]["message"]
    bare = client.upload(b"expiry,strike\n1,100\n1,110\n")["id"]
    with pytest.raises(ServiceError) as refused:
        client.submit(KIND, {"quotes": {"dataset": bare}})
    assert "call_bid" in refused.value.problem["errors"][0]["message"]
