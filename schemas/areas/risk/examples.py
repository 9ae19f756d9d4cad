"""Example requests, on simulated losses and returns."""

from random import Random
from typing import Any

_random = Random(7)
_LOSSES = [round(_random.lognormvariate(0, 0.7), 2) for _ in range(100)]
_RETURNS = [round(_random.gauss(0, 0.04), 3) for _ in range(60)]

MEASURE: dict[str, Any] = {
    "losses": _LOSSES,
    "measure": {"type": "es", "level": 0.9},
    "ambiguity": {"type": "kl", "radius": 0.02},
    "radii": [0, 0.005, 0.01, 0.02, 0.04, 0.08],
    "include": ["distribution"],
}
REVERSE_STRESS: dict[str, Any] = {
    "losses": _LOSSES,
    "measure": {"type": "es", "level": 0.9},
    "ambiguity": {"type": "kl"},
    "target": round(1.2 * sum(sorted(_LOSSES)[-10:]) / 10, 1),
    "include": ["distribution"],
}
# The payoff of a put, over the models that keep the underlying's expected return.
EXPECTATION: dict[str, Any] = {
    "values": [max(0.0, -change) for change in _RETURNS],
    "preserve_means": {"columns": ["return"], "rows": [[change] for change in _RETURNS]},
    "ambiguity": {"type": "modified_chi2", "radius": 0.1},
    "radii": [0, 0.05, 0.1, 0.2, 0.5, 1],
}
