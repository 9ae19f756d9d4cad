"""Moment bounds and the decisions built on them, on simulated data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, Workload, timed_job, upload
from service.client import Client

MEASURE = {"type": "es", "level": 0.95}


def _covariance(size: int, rng: np.random.Generator) -> list[list[float]]:
    factor = rng.normal(0, 0.04, (size, 5))
    return (factor @ factor.T + np.diag(rng.uniform(0.002, 0.02, size))).tolist()


def _returns(client: Client, factor: int) -> dict[str, Any]:
    returns = np.random.default_rng(0).normal(3e-4, 0.01, (20_000 * factor, 50))
    dataset = upload(client, returns)
    return {"returns": {"dataset": dataset}, "weights": [0.02] * 50, "measure": MEASURE}


def _program(client: Client, factor: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    return {
        "costs": rng.uniform(0.9, 1.1, 30).tolist(),
        "bounds": [[0, None]] * 30,
        "chance_constraints": [
            {
                "mean": rng.uniform(1, 1.2, 30).tolist(),
                "covariance": _covariance(30, rng),
                "at_least": 10,
                "measure": MEASURE,
            }
            for _ in range(5 * factor)
        ],
    }


def _process(client: Client, factor: int) -> dict[str, Any]:
    """The request's size grows with the square of the states."""
    rng, states = np.random.default_rng(0), round(20 * factor**0.5)
    return {
        "transitions": rng.dirichlet(np.full(states, 0.2), (states, 4)).tolist(),
        "reward_mean": rng.uniform(0.9, 1.1, (states, 4)).tolist(),
        "reward_covariance": _covariance(4 * states, rng),
        "discount": 0.95,
        "initial": [1 / states] * states,
        "measure": MEASURE,
    }


WORKLOADS: dict[str, Workload] = {
    "risk/moments": _returns,
    "decisions/linear-program": _program,
    "decisions/mdp": _process,
}


def comparisons(client: Client) -> Iterator[Comparison]:
    for kind, name in (
        ("risk/moments", "Moment ES from 200,000 x 50 returns"),
        ("decisions/linear-program", "30 variables under 50 chance constraints"),
        ("decisions/mdp", "Robust policy, 63 states and 4 actions"),
    ):
        yield Comparison(name, timed_job(client, kind, WORKLOADS[kind](client, 10)).seconds)
