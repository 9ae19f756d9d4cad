"""Option books, on simulated prices."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, Workload, require_agreement, timed, timed_job, upload
from service.client import Client

KIND = "risk/option-book"
LEVEL, RADIUS = 0.975, 2.0
RISK = {
    "measure": {"type": "es", "level": LEVEL},
    "ambiguity": {"type": "wasserstein", "radius": RADIUS, "order": 2, "norm": 2},
}


def _prices(scenarios: int, underlyings: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    market, own = rng.normal(size=(scenarios, 1)), rng.normal(size=(scenarios, underlyings))
    return 100 * np.exp(0.12 * market + 0.16 * own)


def _positions(underlyings: int, options: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(1)
    return [
        {
            "underlying": f"x{index % underlyings + 1}",
            "type": "call" if rng.random() < 0.5 else "put",
            "strike": rng.uniform(70, 130),
            "quantity": rng.normal(),
        }
        for index in range(options)
    ]


def _book(client: Client, scenarios: int) -> dict[str, Any]:
    dataset = upload(client, _prices(scenarios, 50))
    return RISK | {"scenarios": {"dataset": dataset}, "positions": _positions(50, 1_000)}


def _against_nested_search(client: Client) -> Comparison:
    from benchmarks.peers.nested_search import robust_es

    prices = _prices(100_000, 3)
    slopes = np.array([[1, 1.75, 0.25], [1, 1.75, 1], [1, 1, 0.25], [1, 1, 1]])
    intercepts = -100 * slopes.sum(axis=1)
    pieces = [
        {"slope": slope, "intercept": intercept}
        for slope, intercept in zip(slopes.tolist(), intercepts.tolist(), strict=True)
    ]
    request = RISK | {"scenarios": {"dataset": upload(client, prices)}, "pieces": pieces}
    ours = timed_job(client, KIND, request)
    peer = timed(lambda: robust_es(prices, slopes, intercepts, LEVEL, RADIUS))
    require_agreement(ours.value["worst_case"], peer.value)
    name = "Robust ES, 4 pieces of 3 prices, 100,000 scenarios"
    return Comparison(name, ours.seconds, "nested golden sections in SciPy", peer.seconds)


def comparisons(client: Client) -> Iterator[Comparison]:
    book = _book(client, 100_000)
    lognormal = {"family": "lognormal", "mu": 4.6, "sigma": 0.2}
    parametric = {
        "scenarios": None,
        "underlyings": {f"x{index + 1}": lognormal for index in range(50)},
        "correlation": (0.36 + 0.64 * np.eye(50)).tolist(),
    }
    for name, request in (
        ("Robust ES, 1,000 options on 50 underlyings, 100,000 scenarios", book),
        ("Robust mean of the same book", book | {"measure": {"type": "mean"}}),
        ("Robust ES of the same book, 131,072 correlated Sobol points", book | parametric),
    ):
        yield Comparison(name, timed_job(client, KIND, request).seconds, goal_seconds=5)
    yield _against_nested_search(client)


WORKLOADS: dict[str, Workload] = {KIND: lambda client, factor: _book(client, 20_000 * factor)}
