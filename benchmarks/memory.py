"""The resident memory of a stack's processes."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.processes import find
from schemas.limits import MEGABYTE

# Listing processes takes milliseconds, which must seldom fall inside a timed call.
_SAMPLE_SECONDS = 0.5


def _high_water_bytes(process: psutil.Process) -> int:
    """Linux records the peak itself; elsewhere a short one can fall between samples."""
    with suppress(OSError):
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return 1024 * int(line.split()[1])
    return process.memory_info().rss


class RunnerMemory:
    """The most that any runner has held, including runners that have since been replaced."""

    def __init__(self, launcher: int) -> None:
        self._launcher = launcher
        self._peak = 0

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(_SAMPLE_SECONDS):
                self._sample()

        thread = threading.Thread(target=watch)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def take_peak(self) -> float:
        """The peak in megabytes since the last call."""
        for runner in self._sample():
            with suppress(OSError):
                Path(f"/proc/{runner.pid}/clear_refs").write_text("5")
        peak, self._peak = self._peak, 0
        return peak / MEGABYTE

    def _sample(self) -> list[psutil.Process]:
        runners = find(self._launcher, "runner")
        for runner in runners:
            with suppress(psutil.Error):
                self._peak = max(self._peak, _high_water_bytes(runner))
        return runners
