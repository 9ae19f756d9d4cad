"""How often the 95% interval of dependence/transport holds the true bound, on simulated data."""

import math
from typing import Any

import numpy as np

from examples.connection import connect, example_parser
from service.client import Client

Json = dict[str, Any]

_SHIFT = 2 * math.sqrt(2 / math.pi)
_ATOMS = 12


def normal_against_two_points(seed: int) -> Json:
    """The optimal potentials are unique, and the bounds are 2 -+ 2 E|X|."""
    return {
        "source": {"family": "normal", "mean": 0, "std": 1},
        "target": {"family": "discrete", "points": [-1, 1]},
        "cost": {"type": "distance", "power": 2},
        "samples": 20_000,
        "seed": seed,
    }


def atoms_against_themselves(seed: int, method: str) -> Json:
    """The lower bound is 0, and a whole cube of potentials is optimal."""
    sample = np.random.default_rng(seed).integers(_ATOMS, size=2_000)
    return {
        "source": {"family": "empirical", "sample": sample.tolist()},
        "target": {"family": "discrete", "points": list(range(_ATOMS))},
        "cost": {"type": "expression", "expression": "x != y"},
        "sides": ["lower"],
        "interval": {"method": method, "resamples": 100},
        "seed": seed,
    }


def report(client: Client, name: str, requests: list[Json], truths: dict[str, float]) -> None:
    results = [client.solve("dependence/transport", request) for request in requests]
    for side, truth in truths.items():
        intervals = [result[f"{side}_interval"] for result in results]
        covered = sum(found["lower"] <= truth <= found["upper"] for found in intervals)
        resampled = sum(found["method"] == "bootstrap" for found in intervals)
        print(f"{name}, {side}: {covered} of {len(requests)} cover, {resampled} by bootstrap")


def main() -> None:
    parser = example_parser(__doc__)
    parser.add_argument("--runs", type=int, default=600)
    options = parser.parse_args()
    with connect(options.url) as client:
        requests = [normal_against_two_points(seed) for seed in range(options.runs)]
        report(client, "Normal source", requests, {"lower": 2 - _SHIFT, "upper": 2 + _SHIFT})
        for method in ("auto", "normal"):
            requests = [atoms_against_themselves(seed, method) for seed in range(options.runs // 6)]
            report(client, f"Twelve atoms, {method}", requests, {"lower": 0.0})


if __name__ == "__main__":
    main()
