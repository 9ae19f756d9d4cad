"""Martingale bounds against the dense linear program."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.harness import Comparison, Workload, require_agreement, timed, timed_job
from service.client import Client
from worker.solvers.laws import Lognormal, equal_cells

POINTS = 500
PAYOFFS = {
    "variance swap": ({"type": "variance_swap", "maturity": 1}, lambda x, y: np.log(y / x) ** 2),
    "cliquet": ({"type": "cliquet"}, lambda x, y: np.maximum(y - x, 0)),
}


def _lognormal(years: float) -> dict[str, float]:
    sigma = 0.2 * years**0.5
    return {"mu": float(np.log(100)) - sigma**2 / 2, "sigma": sigma}


def comparisons(client: Client) -> Iterator[Comparison]:
    from benchmarks.peers.martingale import dense_bounds

    # Equal masses, because the dense program fails on tiny ones.
    first, last = (equal_cells(Lognormal(**_lognormal(years)), POINTS) for years in (0.5, 1.0))
    marginals = [{"family": "discrete", "points": law.points.tolist()} for law in (first, last)]
    for name, (payoff, function) in PAYOFFS.items():
        ours = timed_job(client, "pricing/martingale", {"marginals": marginals, "payoff": payoff})
        laws = first.points, first.probabilities, last.points, last.probabilities
        values = function(first.points[:, None], last.points)
        peer = timed(partial(dense_bounds, *laws, values), repeats=1)
        require_agreement(ours.value["lower"], peer.value[0])
        require_agreement(ours.value["upper"], peer.value[1])
        yield Comparison(
            f"Martingale bounds on a {name}, {POINTS} points, both sides",
            ours.seconds,
            peer="the dense LP, HiGHS interior point",
            peer_seconds=peer.seconds,
            goal_ratio=30,
        )


def _martingale(client: Client, factor: int) -> dict[str, Any]:
    dates = 4 * factor
    return {
        "spot": 100,
        "marginals": [
            {"family": "lognormal", **_lognormal(date / 4)} for date in range(1, dates + 1)
        ],
        "payoff": {"type": "variance_swap", "maturity": dates / 4},
        "grid": 200,
    }


def _marginals(client: Client, factor: int) -> dict[str, Any]:
    rows = []
    strikes = np.linspace(60, 160, 100 * factor)
    for years in (0.25, 0.5, 1.0):
        width = 0.2 * years**0.5
        high = np.log(100 / strikes) / width + width / 2
        calls = 100 * ndtr(high) - strikes * ndtr(high - width)
        for strike, call in zip(strikes.tolist(), calls.tolist(), strict=True):
            row = {"expiry": years, "strike": strike}
            for side, price in (("call", call), ("put", call - 100 + strike)):
                row |= {f"{side}_bid": max(price - 0.05, 0), f"{side}_ask": price + 0.05}
            rows.append(row)
    return {"quotes": {"spot": 100, "rows": rows}}


WORKLOADS: dict[str, Workload] = {
    "pricing/marginals": _marginals,
    "pricing/martingale": _martingale,
}
