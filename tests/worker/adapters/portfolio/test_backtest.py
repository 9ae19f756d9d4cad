import numpy as np
import pytest
from scipy.stats import binom, chi2

from tests.support.inline import refusal, solve
from tests.support.portfolios import ES, simulated_returns, wasserstein

KIND = "portfolio/backtest"
RETURNS = simulated_returns(60)
ROBUST = {"name": "robust", "measure": ES, "ambiguity": wasserstein(0.002)}
EQUAL = ROBUST | {"name": "equal", "constraints": {"max_weight": 0.25}}


def request(*strategies, returns=RETURNS, **fields):
    defaults = {"window": 30, "rebalance_every": 5, "include": ["weights"]}
    return {"returns": returns, "strategies": strategies, **defaults, **fields}


def run(strategy, **fields):
    return solve(KIND, request(strategy, **fields))["strategies"][0]


def test_wealth_turnover_and_costs_match_a_ledger_of_holdings():
    result = run(ROBUST, transaction_cost=0.01)
    holdings, wealth, turnovers, costs, losses = np.zeros(4), [1.0], [], 0.0, []
    for period, row in enumerate(RETURNS[30:]):
        if period % 5 == 0:
            asked = {
                "returns": RETURNS[period : period + 30],
                "measure": ES,
                "ambiguity": ROBUST["ambiguity"],
            }
            target = np.array(solve("portfolio/optimize", asked)["weights"])
            traded = np.abs(target * wealth[-1] - holdings).sum()
            turnovers.append(traded / wealth[-1])
            costs += 0.01 * traded
            holdings = target * (wealth[-1] - 0.01 * traded)
        losses.append(-holdings @ row / holdings.sum())
        holdings = holdings * (1 + row)
        wealth.append(holdings.sum())
    assert result["wealth"] == pytest.approx(wealth)
    assert result["final_wealth"] == pytest.approx(wealth[-1])
    assert result["costs"] == pytest.approx(costs)
    assert result["turnover"] == pytest.approx(np.mean(turnovers[1:]))
    assert result["realized"] == pytest.approx(np.sort(losses)[-6:].mean())
    falls = [1 - later / peak for i, peak in enumerate(wealth) for later in wealth[i:]]
    assert result["max_drawdown"] == pytest.approx(max(falls))
    bounds = [each["worst_case"] for each in result["rebalancings"]]
    assert result["reliability"] == np.mean(np.reshape(losses, (6, 5)).max(axis=1) <= bounds)


def test_the_kupiec_test_counts_losses_above_the_windows_var():
    test = run(EQUAL, rebalance_every=1, var_level=0.9)["kupiec"]
    losses = -RETURNS.mean(axis=1)
    count = sum(losses[row] > np.sort(losses[row - 30 : row])[26] for row in range(30, 60))
    ratio = 2 * (binom.logpmf(count, 30, count / 30) - binom.logpmf(count, 30, 0.1))
    assert (test["exceptions"], test["expected"]) == (count, pytest.approx(3))
    assert test["p_value"] == pytest.approx(chi2.sf(ratio, 1))


@pytest.mark.parametrize(
    "ambiguity",
    [
        wasserstein({"rule": "cross_validation", "folds": 2, "candidates": [0, 0.01]}),
        {"type": "kl", "radius": {"rule": "confidence"}},
        {"type": "moments"},
    ],
)
def test_no_decision_sees_its_own_row_or_a_later_one(ambiguity):
    changed = np.vstack([RETURNS[:45], -RETURNS[45:]])
    strategy = ROBUST | {"ambiguity": ambiguity}
    first, second = (run(strategy, returns=each, rebalance_every=15) for each in (RETURNS, changed))
    assert first["rebalancings"] == second["rebalancings"]
    assert first["wealth"][:16] == second["wealth"][:16]
    assert first["wealth"][16] != second["wealth"][16]


def test_a_validated_radius_is_kept_until_it_is_due():
    strategy = ROBUST | {"ambiguity": wasserstein({"rule": "cross_validation", "folds": 2})}
    rebalancings = run(strategy, recalibrate_every=15)["rebalancings"]
    radii = [each["radius"] for each in rebalancings]
    due = [each["radius"] for each in run(strategy, rebalance_every=15)["rebalancings"]]
    assert due[0] != due[1]
    assert radii == [due[0]] * 3 + [due[1]] * 3


def test_the_turnover_limit_applies_to_drifted_weights():
    limited = ROBUST | {"constraints": {"max_turnover": 0.05}}
    turnovers = [each["turnover"] for each in run(limited)["rebalancings"]]
    assert turnovers[0] == pytest.approx(1)
    assert max(turnovers[1:]) == pytest.approx(0.05)


def test_an_infeasible_window_keeps_the_holdings_but_an_infeasible_start_fails():
    falling = np.vstack([RETURNS[:30] + 0.01, RETURNS[30:] - 0.1])
    strategy = ROBUST | {"constraints": {"min_return": 0.005}}
    result = solve(KIND, request(strategy, returns=falling))
    assert len(result["strategies"][0]["rebalancings"]) < 6
    assert "min_return" in result.warnings["rebalancings_skipped"]
    refused = refusal(KIND, request(EQUAL, strategy, returns=falling[::-1]))
    assert (refused.code, refused.pointer) == ("infeasible", "/strategies/1/constraints/min_return")
    assert "row 31" in refused.message


def test_ruin_ends_a_leveraged_strategy():
    crash = RETURNS.copy()
    crash[40] = -0.5
    result = solve(KIND, request(ROBUST | {"constraints": {"budget": 5}}, returns=crash))
    assert result["strategies"][0]["wealth"][11:] == [0] * 20
    assert result["strategies"][0]["max_drawdown"] == 1
    assert "row 41" in result.warnings["ruined"]


def test_progress_rises_through_the_strategies():
    fractions = []
    solve(KIND, request(ROBUST, EQUAL), lambda fraction, _: fractions.append(fraction))
    assert fractions == pytest.approx(np.arange(12) / 12)


@pytest.mark.parametrize(
    ("asked", "pointer"),
    [(request(ROBUST, window=60), "/window"), (request(ROBUST, ROBUST), "/strategies/1/name")],
)
def test_bad_input(asked, pointer):
    assert refusal(KIND, asked).pointer == pointer
