"""Example requests, on simulated monthly returns."""

import random
from typing import Any

# The mean, the loading on a common factor, and the size of the asset's own noise.
_ASSETS = {
    "equities": (0.008, 1.0, 0.015),
    "property": (0.006, 0.7, 0.025),
    "credit": (0.004, 0.35, 0.012),
    "bonds": (0.002, -0.1, 0.014),
    "gold": (0.004, 0.05, 0.04),
}


def _simulated_returns(months: int) -> dict[str, Any]:
    rng = random.Random(7)
    rows = [
        [
            round(mean + loading * market + rng.gauss(0, noise), 4)
            for mean, loading, noise in _ASSETS.values()
        ]
        for market in (rng.gauss(0, 0.035) for _ in range(months))
    ]
    return {"columns": list(_ASSETS), "rows": rows}


_ES = {"type": "es", "level": 0.8}

OPTIMIZE_EXAMPLE = {
    "returns": _simulated_returns(60),
    "measure": _ES,
    "ambiguity": {"type": "wasserstein", "radius": 0.002},
    "constraints": {"max_weight": 0.6},
    "radii": [0, 0.001, 0.002, 0.005, 0.01, 0.02],
    "include": ["contributions"],
}
BACKTEST_EXAMPLE = {
    "returns": _simulated_returns(110),
    "window": 50,
    "rebalance_every": 6,
    "transaction_cost": 0.001,
    "strategies": [
        {"name": "sample", "measure": _ES, "ambiguity": {"type": "wasserstein", "radius": 0}},
        {"name": "robust", "measure": _ES, "ambiguity": {"type": "wasserstein", "radius": 0.005}},
    ],
}
