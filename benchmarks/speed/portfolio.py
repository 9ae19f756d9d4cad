"""Robust portfolios beside skfolio and CVXPY, on simulated returns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, Workload, require_agreement, timed, timed_job, upload
from service.client import Client
from worker.solvers.arrays import Floats

KIND = "portfolio/optimize"
LEVEL, RADIUS = 0.95, 0.001
SLOPES, INTERCEPTS = [0.05, 1.0, 4.0], [1.0, 0.1, 2.0]
ROBUST_ES = {
    "measure": {"type": "es", "level": LEVEL},
    "ambiguity": {"type": "wasserstein", "radius": RADIUS},
}


def daily_returns(rows: int, assets: int) -> Floats:
    """One market factor and each asset's own noise, both heavy-tailed."""
    rng = np.random.default_rng(0)
    market = 0.008 * rng.standard_t(5, (rows, 1)) * rng.uniform(0.5, 1.5, assets)
    return 0.0004 + market + rng.standard_t(5, (rows, assets)) * rng.uniform(0.005, 0.02, assets)


def _on(client: Client, returns: Floats, request: dict[str, Any]) -> dict[str, Any]:
    return {"returns": {"dataset": upload(client, returns)}, **request}


def _against_skfolio(client: Client) -> Comparison:
    from benchmarks.peers.portfolio import skfolio_weights

    returns = daily_returns(500, 20)
    ball = ROBUST_ES["ambiguity"] | {"support": {"low": -1}}
    request = _on(client, returns, ROBUST_ES | {"ambiguity": ball, "return_weight": 1})
    ours = timed_job(client, KIND, request)
    peer = timed(lambda: skfolio_weights(returns, LEVEL, RADIUS), repeats=1)
    losses = np.sort(returns @ -peer.value)
    tail = losses[round(LEVEL * len(losses)) :]
    peers_risk = losses.mean() + tail.mean() + RADIUS * (1 + 1 / (1 - LEVEL)) * peer.value.max()
    require_agreement(ours.value["worst_case"], peers_risk)
    name = "Wasserstein mean-ES portfolio, 500 x 20"
    return Comparison(name, ours.seconds, "skfolio", peer.seconds, goal_ratio=300)


def _against_compact_es(client: Client, rows: int, goal: float) -> Comparison:
    from benchmarks.peers.portfolio import compact_es

    returns = daily_returns(rows, 100)
    ours = timed_job(client, KIND, _on(client, returns, ROBUST_ES))
    peer = timed(lambda: compact_es(returns, LEVEL, RADIUS))
    require_agreement(ours.value["worst_case"], peer.value)
    name = f"Wasserstein ES portfolio, {rows:,} x 100"
    return Comparison(name, ours.seconds, "CVXPY", peer.seconds, goal_ratio=goal)


def _against_compact_shortfall(client: Client) -> Comparison:
    from benchmarks.peers.portfolio import compact_shortfall

    rng, ranks = np.random.default_rng(0), np.arange(1, 11)
    returns = rng.normal(0, 0.02, (3000, 1)) + rng.normal(0.03 * ranks, 0.025 * ranks, (3000, 10))
    loss = {"type": "piecewise_linear", "slopes": SLOPES, "intercepts": INTERCEPTS}
    request = {
        "measure": {"type": "shortfall", "loss": loss, "tolerance": 1},
        "ambiguity": {"type": "wasserstein", "radius": 0.01},
    }
    ours = timed_job(client, KIND, _on(client, returns, request))
    peer = timed(lambda: compact_shortfall(returns, SLOPES, INTERCEPTS, 1, 0.01))
    require_agreement(ours.value["worst_case"], peer.value)
    name = "Wasserstein shortfall portfolio, 3,000 x 10"
    return Comparison(name, ours.seconds, "CVXPY", peer.seconds, goal_ratio=10)


def comparisons(client: Client) -> Iterator[Comparison]:
    yield _against_skfolio(client)
    yield _against_compact_shortfall(client)
    yield _against_compact_es(client, 2_500, goal=40)
    yield _against_compact_es(client, 20_000, goal=100)
    largest = timed_job(client, KIND, _on(client, daily_returns(100_000, 100), ROBUST_ES))
    yield Comparison(
        "Wasserstein ES portfolio, 100,000 x 100", largest.seconds, goal_megabytes=1024
    )


def _optimize(client: Client, factor: int) -> dict[str, Any]:
    return _on(client, daily_returns(5_000 * factor, 50), ROBUST_ES)


def _backtest(client: Client, factor: int) -> dict[str, Any]:
    request = {"window": 250, "rebalance_every": 10, "strategies": [{"name": "es", **ROBUST_ES}]}
    return _on(client, daily_returns(250 + 500 * factor, 20), request)


WORKLOADS: dict[str, Workload] = {KIND: _optimize, "portfolio/backtest": _backtest}
