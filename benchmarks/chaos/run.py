"""Submits jobs between faults, and compares each with a run that nothing disturbed."""

import os
import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.chaos.faults import schedule, strike
from service.client import Client, Json, ServiceError
from service.launcher.private import private_stack

T = TypeVar("T")

LEASE_SECONDS = 2
# Faults come far faster than in any real service, so one job may meet more than three.
MAX_ATTEMPTS = 10


@dataclass(frozen=True)
class Tally:
    faults: Counter[str]
    accepted: int
    recorded: int
    """Jobs that the store counted as accepted; more than `accepted` means a duplicate."""
    endings: int
    """Moves to a final state, as the store counted them."""
    matching: int
    """Jobs whose state, result and error equal those of the undisturbed run."""
    attempts: Counter[int]
    retried_calls: int

    @property
    def is_sound(self) -> bool:
        return self.accepted == self.recorded == self.endings == self.matching


class _Caller:
    """A client as a bank would write it: it repeats a call until it gets an answer."""

    def __init__(self, client: Client, deadline: float) -> None:
        self.client = client
        self.retries = 0
        self._deadline = deadline

    def insist(self, call: Callable[[], T]) -> T:
        while time.monotonic() < self._deadline:
            try:
                return call()
            except (httpx.TransportError, ServiceError) as error:
                if isinstance(error, ServiceError) and error.status != 503:
                    raise
                self.retries += 1
                time.sleep(0.1)
        raise TimeoutError("the run did not end in its time")

    def submit(self, kind: str, request: Json, key: str) -> str:
        return self.insist(lambda: self.client.submit(kind, request, idempotency_key=key))["id"]

    def final(self, job_id: str) -> Json:
        while not (job := self.insist(lambda: self.client.job(job_id, wait=5)))["finished_at"]:
            pass
        return job

    def total(self, metric: str) -> int:
        text = self.insist(self.client.metrics)
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return round(sum(sample.value for sample in samples if sample.name == metric))


def _outcome(job: Json) -> list[object]:
    return [job[field] for field in ("state", "result", "error", "warnings")]


def run_chaos(
    mix: Sequence[tuple[str, Json]], *, jobs: int, faults: int, seed: int, seconds: float
) -> Tally:
    rng = random.Random(seed)
    settings = {"lease_seconds": LEASE_SECONDS, "store_timeout_seconds": 1, "workers": 2}
    with (
        open(os.devnull, "wb") as log,
        private_stack(None, log, max_attempts=MAX_ATTEMPTS, **settings) as stack,
        Client(stack.url) as client,
    ):
        caller = _Caller(client, time.monotonic() + seconds)
        expected = [_outcome(client.run(kind, request)) for kind, request in mix]
        picks: dict[str, int] = {}
        struck: Counter[str] = Counter()
        for turn, fault in enumerate(schedule(faults, rng), start=1):
            earlier = list(picks)
            for number in range(len(picks), jobs * turn // faults):
                pick = rng.randrange(len(mix))
                picks[caller.submit(*mix[pick], key=f"job {number}")] = pick
            # Waiting for the last turn's jobs keeps faults landing on a stack that is at work.
            for job_id in earlier[-jobs // faults :]:
                caller.final(job_id)
            strike(fault, stack.process.pid, rng, LEASE_SECONDS)
            struck[fault] += 1
        ended = {job_id: caller.final(job_id) for job_id in picks}
        return Tally(
            faults=struck,
            accepted=len(picks),
            recorded=caller.total("tailbound_jobs_submitted_total") - len(mix),
            endings=caller.total("tailbound_jobs_ended_total") - len(mix),
            matching=sum(_outcome(ended[job_id]) == expected[picks[job_id]] for job_id in picks),
            attempts=Counter(job["attempts"] for job in ended.values()),
            retried_calls=caller.retries,
        )
