"""Timing a job over HTTP beside a peer in this process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO
from statistics import median
from time import perf_counter
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from service.client import Client

T = TypeVar("T")
Workload = Callable[[Client, int], dict[str, Any]]

# Repeats stop once they have taken this long, so that a slow peer runs once.
REPEAT_SECONDS = 3.0
ROUNDS = 9


@dataclass(frozen=True)
class Timed(Generic[T]):
    seconds: float
    value: T


@dataclass(frozen=True)
class Comparison:
    workload: str
    seconds: float | None
    peer: str | None = None
    peer_seconds: float | None = None
    goal_ratio: float | None = None
    """The least that the peer's time over ours should be."""
    goal_seconds: float | None = None
    goal_megabytes: float | None = None
    """The most resident memory that the runner should reach."""
    megabytes: float | None = None
    """Memory that the row measured itself, in place of the runner's peak."""


def timed(call: Callable[[], T], repeats: int = 31) -> Timed[T]:
    """The median time of up to `repeats` calls, and the last value."""
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < REPEAT_SECONDS):
        started = perf_counter()
        value = call()
        times.append(perf_counter() - started)
    return Timed(median(times), value)


def timed_job(client: Client, kind: str, request: dict[str, Any]) -> Timed[dict[str, Any]]:
    """From the HTTP submit to the result, after one run that warms the worker."""
    warm_up = timed(lambda: client.solve(kind, request), repeats=1)
    return warm_up if warm_up.seconds > 10 else timed(lambda: client.solve(kind, request))


def side_by_side(ours: Callable[[], float], peers: Callable[[], float]) -> tuple[float, float]:
    """Medians over alternating rounds, so that a noisy spell hits both sides."""
    rounds = [(ours(), peers()) for _ in range(ROUNDS)]
    return median(pair[0] for pair in rounds), median(pair[1] for pair in rounds)


def upload(client: Client, values: NDArray[Any], columns: Sequence[str] | None = None) -> str:
    """Upload an array as a dataset, by default with columns x1, x2, ..., and return its id."""
    table = np.reshape(values, (len(values), -1))
    names = list(columns or (f"x{index + 1}" for index in range(table.shape[1])))
    file = BytesIO()
    pl.DataFrame(table, schema=names, orient="row").write_parquet(file)
    return client.upload(file.getvalue())["id"]


def require_agreement(ours: float, peers: float, relative: float = 1e-5) -> None:
    if not abs(ours - peers) <= relative * abs(peers):
        raise AssertionError(f"the answers differ: ours is {ours!r}, the peer's is {peers!r}")
