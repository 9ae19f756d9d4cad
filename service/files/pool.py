"""Reading files in child processes, so that none can stall, bloat or crash the gateway."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from multiprocessing.connection import Connection
from typing import IO

import psutil

from schemas.datasets import ReadingOptions
from schemas.errors import InputError
from schemas.limits import MEGABYTE
from service.files.limits import TooLarge
from store.dataset_format import EncodedDataset

SMALL_FILE_BYTES = 2 * MEGABYTE
SMALL_FILES_AT_ONCE = 2
LARGE_FILES_AT_ONCE = 1
LONGEST_READ_SECONDS = 100
IDLE_SECONDS = 60
_LARGEST_IDLE_BYTES = 250 * MEGABYTE
_WATCH_SECONDS = 0.05
_THREADS = min(os.cpu_count() or 1, 4)


class ReaderProcess:
    """Its methods block, so the gateway calls them in a thread."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        threads = {"POLARS_MAX_THREADS": str(_THREADS), "OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "service.files", str(theirs.fileno())],
                env=os.environ | threads,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        self._connection = Connection(ours.detach())
        self._usage = psutil.Process(self._process.pid)
        self._is_between_files = True

    def read(self, file: IO[bytes], options: ReadingOptions, memory_mb: int) -> EncodedDataset:
        self._is_between_files = False
        try:
            self._connection.send_bytes(options.model_dump_json().encode())
            file.seek(0)
            while block := file.read(MEGABYTE):
                self._connection.send_bytes(block)
            self._connection.send_bytes(b"")
            self._wait(memory_mb)
            header = json.loads(self._connection.recv_bytes())
            chunks = {field: self._connection.recv_bytes() for field in header.get("chunks", ())}
        except (EOFError, ConnectionError):
            # Native code aborts when it is refused memory, and the system kills what takes it all.
            if self._process.wait() in (-signal.SIGABRT, -signal.SIGKILL):
                raise _past_memory(memory_mb) from None
            raise RuntimeError("the reading process failed; its traceback is above") from None
        self._is_between_files = True
        if "invalid" in header:
            raise InputError(header["invalid"], header["pointer"])
        if "too_large" in header:
            raise TooLarge(header["too_large"])
        return EncodedDataset(header["description"], chunks)

    def is_reusable(self) -> bool:
        is_ready = self._is_between_files and self._process.poll() is None
        return is_ready and self._resident_bytes() < _LARGEST_IDLE_BYTES

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()

    def _wait(self, memory_mb: int) -> None:
        deadline = time.monotonic() + LONGEST_READ_SECONDS
        while not self._connection.poll(_WATCH_SECONDS):
            if self._resident_bytes() > memory_mb * MEGABYTE:
                raise _past_memory(memory_mb)
            if time.monotonic() > deadline:
                raise TooLarge(
                    f"reading the file takes more than the limit of {LONGEST_READ_SECONDS} "
                    "seconds; split it, or save it as CSV or Parquet"
                )

    def _resident_bytes(self) -> int:
        with suppress(psutil.NoSuchProcess):
            return self._usage.memory_info().rss
        return 0


def _past_memory(memory_mb: int) -> TooLarge:
    return TooLarge(
        f"reading the file takes more than the limit of {memory_mb:,} MB of memory; split it, "
        "or save it as CSV or Parquet"
    )


class ReaderPool:
    """Small files have their own turn, so they never wait behind a large one.

    A process stays for a while after its file, to spare the next one the time of starting it.
    """

    def __init__(self, memory_mb: int) -> None:
        self._memory_mb = memory_mb
        self._small = asyncio.Semaphore(SMALL_FILES_AT_ONCE)
        self._large = asyncio.Semaphore(LARGE_FILES_AT_ONCE)
        self._idle: dict[ReaderProcess, asyncio.TimerHandle] = {}

    @asynccontextmanager
    async def read(self, file: IO[bytes], options: ReadingOptions) -> AsyncIterator[EncodedDataset]:
        """The turn lasts until the block ends, which bounds the datasets held in memory."""
        async with self._small if file.seek(0, os.SEEK_END) <= SMALL_FILE_BYTES else self._large:
            process = self._take() or await asyncio.to_thread(ReaderProcess)
            try:
                dataset = await asyncio.to_thread(process.read, file, options, self._memory_mb)
            finally:
                self._give_back(process)
            yield dataset

    def close(self) -> None:
        for process in list(self._idle):
            self._retire(process)

    def _take(self) -> ReaderProcess | None:
        while self._idle:
            process, timer = self._idle.popitem()
            timer.cancel()
            if process.is_reusable():
                return process
            process.close()
        return None

    def _give_back(self, process: ReaderProcess) -> None:
        loop = asyncio.get_running_loop()
        if process.is_reusable():
            self._idle[process] = loop.call_later(IDLE_SECONDS, self._retire, process)
        else:
            loop.run_in_executor(None, process.close)

    def _retire(self, process: ReaderProcess) -> None:
        self._idle.pop(process).cancel()
        process.close()
