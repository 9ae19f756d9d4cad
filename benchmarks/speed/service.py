"""The service itself: its overhead over bare Celery, polling under load, more workers, memory."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from statistics import median, quantiles
from time import perf_counter, sleep
from typing import Any

import numpy as np

from benchmarks.harness import Comparison, side_by_side, timed, upload
from benchmarks.peers.bare_celery import bare_celery
from benchmarks.processes import Role, find
from schemas.catalogue import CATALOGUE
from schemas.limits import MEGABYTE
from service.client import Client, Json
from service.launcher.private import private_stack

KIND = "risk/measure"
SMALLEST = {"losses": [1, 2], "measure": {"type": "mean"}, "ambiguity": {"type": "kl", "radius": 0}}
CALLS = 200
CALLERS = 8
HEAVY_JOBS = 8


@contextmanager
def _lean_calls(client: Client) -> Iterator[Callable[..., Json]]:
    """The standard library's client, because httpx alone would add a millisecond to each call."""
    url = client.http.base_url
    with closing(HTTPConnection(url.host, url.port)) as connection:

        def call(path: str, request: Json | None = None, wait: int = 30) -> Json:
            body = json.dumps(request).encode() if request else None
            connection.request("POST" if body else "GET", path, body, {"Prefer": f"wait={wait}"})
            return json.load(connection.getresponse())

        yield call


def _seconds(call: Callable[[], Any]) -> float:
    return timed(call, repeats=1).seconds


def _times(call: Callable[[], Any], count: int) -> list[float]:
    return [_seconds(call) for _ in range(count)]


def _against_bare_celery(client: Client) -> Iterator[Comparison]:
    def solve(call: Callable[..., Json]) -> None:
        if (job := call(f"/v1/{KIND}", SMALLEST)).get("state") != "succeeded":
            raise AssertionError(job)

    def one_after_another(count: int) -> float:
        with _lean_calls(client) as call:
            return median(_times(lambda: solve(call), count))

    def from_several_callers() -> None:
        with ThreadPoolExecutor(CALLERS) as pool:
            list(pool.map(one_after_another, [CALLS // CALLERS] * CALLERS))

    def as_a_batch() -> None:
        with _lean_calls(client) as call:
            batch = call("/v1/batches", {"jobs": [{"kind": KIND, "request": SMALLEST}] * CALLS})
            if {call(f"/v1/jobs/{each}")["state"] for each in batch["jobs"]} != {"succeeded"}:
                raise AssertionError("a job of the batch did not succeed")

    with bare_celery() as nothing:

        def all_at_once() -> None:
            for result in [nothing.delay() for _ in range(CALLS)]:
                result.get()

        ours, peers = side_by_side(
            lambda: one_after_another(CALLS),
            lambda: median(_times(lambda: nothing.delay().get(), CALLS)),
        )
        yield Comparison("Smallest job, submit to result", ours, "bare Celery", peers, 0.5)
        ways = {f"from {CALLERS} callers": from_several_callers, "as a batch": as_a_batch}
        for name, way in ways.items():
            ours, peers = side_by_side(partial(_seconds, way), partial(_seconds, all_at_once))
            yield Comparison(f"{CALLS} small jobs {name}", ours, "bare Celery", peers, 0.7)


def _heavy_request(client: Client, resamples: int) -> Json:
    losses = np.random.default_rng(0).standard_t(4, 20_000)
    return {
        "losses": {"dataset": upload(client, losses), "column": "x1"},
        "measure": {"type": "expectile", "level": 0.9},
        "ambiguity": {"type": "kl", "radius": {"rule": "bootstrap", "resamples": resamples}},
    }


def _polling(client: Client, slots: int) -> Comparison:
    def slowest_percent(job: Json) -> float:
        with _lean_calls(client) as call:
            times = _times(lambda: call(f"/v1/jobs/{job['id']}", wait=0), 2_000)
        return quantiles(times, n=100)[-1]

    idle = slowest_percent(client.run(KIND, SMALLEST))
    jobs = [client.submit(KIND, _heavy_request(client, 100_000)) for _ in range(slots)]
    sleep(1)
    busy = slowest_percent(jobs[0])
    for job in jobs:
        client.cancel(job["id"])
    return Comparison(
        "Polling with every heavy slot busy, 99th percentile", busy, "idle", idle, 0.2
    )


def _heavy_seconds(client: Client) -> float:
    request = _heavy_request(client, 40)

    def run(count: int) -> None:
        for job in [client.submit(KIND, request) for _ in range(count)]:
            client.wait(job)

    run(2)
    return timed(lambda: run(HEAVY_JOBS), repeats=3).seconds


def _cancel(client: Client, launcher: int) -> Comparison:
    """A dense transport problem spends its time in one call of the network simplex."""
    rng = np.random.default_rng(0)
    source, target = (
        {"family": "empirical", "sample": {"dataset": upload(client, rng.normal(size=(4_000, 5)))}}
        for _ in range(2)
    )
    request = {
        "source": source,
        "target": target,
        "cost": {"type": "distance", "norm": 2, "power": 2},
    }
    runners = find(launcher, "runner", "heavy")
    job = client.submit("dependence/transport", request, wait=2)
    started = perf_counter()
    if client.cancel(job["id"])["state"] != "cancelled":
        raise AssertionError("the job ended before it could be cancelled")
    while all(runner.is_running() for runner in runners):
        sleep(0.005)
    return Comparison("Cancel inside native code", perf_counter() - started, goal_seconds=1)


def _store_cost(client: Client, launcher: int) -> Comparison:
    """The store has one thread, so one over this is the most jobs a second that it can carry."""
    (store,) = find(launcher, "store")
    before, jobs = sum(store.cpu_times()[:2]), 5 * CALLS
    with _lean_calls(client) as call:
        _times(lambda: call(f"/v1/{KIND}", SMALLEST), jobs)
    seconds = (sum(store.cpu_times()[:2]) - before) / jobs
    megabytes = store.memory_info().rss / MEGABYTE
    return Comparison("The store's processor time for one small job", seconds, megabytes=megabytes)


def _at_rest(client: Client, launcher: int) -> Iterator[Comparison]:
    for kind, analysis in CATALOGUE.items():
        client.download(client.run(kind, analysis.example)["id"], "report.html")
    goals: dict[Role, float] = {"gateway": 150, "runner": 300}
    for role, goal in goals.items():
        megabytes = max(process.memory_info().rss for process in find(launcher, role)) / MEGABYTE
        name = f"A {role} at rest, after every example and its report"
        yield Comparison(name, None, megabytes=megabytes, goal_megabytes=goal)


def comparisons(client: Client) -> Iterator[Comparison]:
    yield from _against_bare_celery(client)
    with private_stack(workers=2) as stack, Client(stack.url) as paired:
        one, two = _heavy_seconds(client), _heavy_seconds(paired)
        yield Comparison(f"{HEAVY_JOBS} heavy jobs on two workers", two, "one worker", one, 1.8)
        yield _store_cost(paired, stack.process.pid)
        yield from _at_rest(paired, stack.process.pid)
        yield _cancel(paired, stack.process.pid)
        yield _polling(paired, slots=2)
