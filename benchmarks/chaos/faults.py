"""The faults, aimed only at the processes of the stack that the run started."""

import random
import time
from collections.abc import Iterator
from contextlib import suppress

import psutil

from benchmarks.processes import Role, find

FAULTS: dict[str, Role] = {
    "kill runner": "runner",
    "kill pool child": "slot",
    "kill worker": "worker",
    "kill gateway": "gateway",
    "kill store": "store",
    "freeze store": "store",
}


def schedule(count: int, rng: random.Random) -> Iterator[str]:
    """Every kind of fault about equally often, in random order."""
    names = list(FAULTS)
    for index in range(count):
        if index % len(names) == 0:
            rng.shuffle(names)
        yield names[index % len(names)]


def strike(fault: str, launcher: int, rng: random.Random, lease_seconds: float) -> None:
    """Waits for a victim, if an earlier fault has left none."""
    choice, frozen_for = rng.random(), rng.uniform(0.25, 1.5) * lease_seconds
    while True:
        victims = sorted(find(launcher, FAULTS[fault]), key=lambda process: process.pid)
        with suppress(psutil.NoSuchProcess, IndexError):
            victim = victims[int(choice * len(victims))]
            if fault == "freeze store":
                victim.suspend()
                time.sleep(frozen_for)
                victim.resume()
            else:
                victim.kill()
            return
        time.sleep(0.1)
