"""`python -m benchmarks [AREA ...]`: each workload beside its peer, then at ten times its size."""

import argparse
import os
import platform
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType

from benchmarks import scaling, speed
from benchmarks.harness import Comparison
from benchmarks.memory import RunnerMemory
from service.client import Client
from service.launcher.private import private_stack

AREAS = [module.name for module in iter_modules(speed.__path__)]
HEADER = ("Workload", "Tailbound", "Peer", "Ratio", "Memory", "Goal")


def _goals(row: Comparison, ratio: float | None, megabytes: float) -> Iterator[str]:
    if row.goal_ratio and ratio:
        yield _verdict(f"{row.goal_ratio:g}x", ratio >= row.goal_ratio)
    if row.goal_seconds and row.seconds:
        yield _verdict(f"{row.goal_seconds:g} s", row.seconds <= row.goal_seconds)
    if row.goal_megabytes:
        yield _verdict(f"{row.goal_megabytes:g} MB", megabytes <= row.goal_megabytes)


def _verdict(goal: str, is_met: bool) -> str:
    return f"{goal} {'met' if is_met else 'MISSED'}"


def _cells(row: Comparison, megabytes: float) -> list[str]:
    ratio = row.peer_seconds and row.seconds and row.peer_seconds / row.seconds
    megabytes = row.megabytes or megabytes
    return [
        row.workload,
        f"{row.seconds:.3g} s" if row.seconds else "",
        f"{row.peer}: {row.peer_seconds:.3g} s" if row.peer_seconds else "",
        f"{ratio:,.0f}x" if ratio and ratio >= 100 else f"{ratio:.3g}x" if ratio else "",
        f"{megabytes:.0f} MB",
        ", ".join(_goals(row, ratio, megabytes)),
    ]


def _comparison_rows(area: ModuleType) -> Iterator[list[str]]:
    with private_stack() as stack, Client(stack.url) as client:
        memory = RunnerMemory(stack.process.pid)
        with memory.watching():
            for row in area.comparisons(client):
                yield _cells(row, memory.take_peak())


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}")
    parser.add_argument("--only", choices=["peers", "scaling"], help="print one table of the two")
    arguments = parser.parse_args()
    if unknown := set(arguments.areas) - set(AREAS):
        sys.exit(f"there is no area {min(unknown)!r}; there are {', '.join(AREAS)}")
    areas = [import_module(f"{speed.__name__}.{name}") for name in arguments.areas or AREAS]
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if arguments.only != "scaling":
        compared = (area for area in areas if hasattr(area, "comparisons"))
        _print_table(HEADER, (row for area in compared for row in _comparison_rows(area)))
    if arguments.only != "peers":
        workloads = (getattr(area, "WORKLOADS", {}) for area in areas)
        _print_table(
            scaling.HEADER, (row for each in workloads for row in scaling.scaling_rows(each))
        )


if __name__ == "__main__":
    main()
