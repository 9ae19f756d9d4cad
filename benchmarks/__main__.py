"""`python -m benchmarks [AREA ...]`: each workload beside its peer, with ratios and peak memory."""

import argparse
import os
import platform
import sys
from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules

from benchmarks import speed
from benchmarks.harness import Comparison
from benchmarks.memory import RunnerMemory
from service.client import Client
from service.launcher.private import private_stack

AREAS = [module.name for module in iter_modules(speed.__path__)]


def _goals(row: Comparison, ratio: float | None, megabytes: float) -> Iterator[str]:
    if row.goal_ratio and ratio:
        yield _verdict(f"{row.goal_ratio:g}x", ratio >= row.goal_ratio)
    if row.goal_seconds and row.seconds:
        yield _verdict(f"{row.goal_seconds:g} s", row.seconds <= row.goal_seconds)
    if row.goal_megabytes:
        yield _verdict(f"{row.goal_megabytes:g} MB", megabytes <= row.goal_megabytes)


def _verdict(goal: str, is_met: bool) -> str:
    return f"{goal} {'met' if is_met else 'MISSED'}"


def _line(row: Comparison, megabytes: float) -> str:
    ratio = row.peer_seconds and row.seconds and row.peer_seconds / row.seconds
    megabytes = row.megabytes or megabytes
    cells = [
        row.workload,
        f"{row.seconds:.3g} s" if row.seconds else "",
        f"{row.peer}: {row.peer_seconds:.3g} s" if row.peer_seconds else "",
        f"{ratio:.3g}x" if ratio else "",
        f"{megabytes:.0f} MB",
        ", ".join(_goals(row, ratio, megabytes)),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}")
    areas = parser.parse_args().areas or AREAS
    if unknown := set(areas) - set(AREAS):
        sys.exit(f"there is no area {min(unknown)!r}; there are {', '.join(AREAS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Workload | Tailbound | Peer | Ratio | Memory | Goal |\n" + "|---" * 6 + "|")
    for area in areas:
        module = import_module(f"{speed.__name__}.{area}")
        with private_stack() as stack, Client(stack.url) as client:
            memory = RunnerMemory(stack.process.pid)
            with memory.watching():
                for row in getattr(module, "comparisons", lambda _: ())(client):
                    print(_line(row, memory.take_peak()), flush=True)


if __name__ == "__main__":
    main()
