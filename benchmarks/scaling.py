"""Every analysis at its usual size and at ten times that."""

from collections.abc import Iterator

from benchmarks.harness import Workload, timed
from benchmarks.memory import RunnerMemory
from schemas.catalogue import CATALOGUE
from service.client import Client
from service.launcher.private import private_stack

HEADER = ("Analysis", "Usual", "Ten times", "Time", "Added memory", "Memory")
# Less than this is the allocator's noise.
_SMALLEST_MEGABYTES = 5.0


def scaling_rows(workloads: dict[str, Workload]) -> Iterator[list[str]]:
    for kind, workload in workloads.items():
        # A new stack each time, since a runner keeps some of the memory that it has used.
        with private_stack() as stack, Client(stack.url) as client:
            memory = RunnerMemory(stack.process.pid)
            with memory.watching():
                (small, little), (large, much) = (
                    _measure(client, memory, kind, workload, factor) for factor in (1, 10)
                )
        growth = f"{much / little:.1f}x" if little >= _SMALLEST_MEGABYTES else ""
        times = [f"{small:.3g} s", f"{large:.3g} s", f"{large / small:.1f}x"]
        yield [f"`{kind}`", *times, f"{little:.0f} to {much:.0f} MB", growth]


def _measure(
    client: Client, memory: RunnerMemory, kind: str, workload: Workload, factor: int
) -> tuple[float, float]:
    """Seconds, and the most megabytes that a runner added to what it held before."""
    request = workload(client, factor)
    # The example loads the solver's modules, which are no part of the job's memory.
    client.solve(kind, CATALOGUE[kind].example)
    memory.take_peak()
    before = memory.take_peak()
    seconds = timed(lambda: client.solve(kind, request), repeats=3).seconds
    return seconds, max(memory.take_peak() - before, 0.0)
