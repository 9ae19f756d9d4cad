"""Celery with its defaults and a task that does nothing, on a store as durable as ours."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from celery import Celery

from service.launcher.embedded import embedded_store
from store.lifeline import tie_to_this_process


def _do_nothing() -> None:
    pass


def _task(socket_path: str) -> Any:
    app = Celery(broker=f"redis+socket://{socket_path}", backend=f"redis+socket://{socket_path}")
    return app.task(name="nothing")(_do_nothing)


@contextmanager
def bare_celery() -> Iterator[Any]:
    """Yields the task, with one worker slot ready for it."""
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        store, url = cleanup.enter_context(embedded_store(folder, memory_mb=1_024))
        socket_path = url.removeprefix("unix://")
        for command in (store.command, [sys.executable, "-m", __name__, socket_path]):
            process = subprocess.Popen(
                command,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                preexec_fn=tie_to_this_process(),
            )
            cleanup.enter_context(process)
            cleanup.callback(process.terminate)
            while not os.path.exists(socket_path):
                time.sleep(0.05)
        task = _task(socket_path)
        task.delay().get(timeout=60)
        yield task


if __name__ == "__main__":
    _task(sys.argv[1]).app.worker_main(["worker", "--concurrency", "1"])
