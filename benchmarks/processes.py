"""Finding the processes of a stack that this program started."""

from contextlib import suppress
from typing import Literal

import psutil

Role = Literal["store", "gateway", "worker", "slot", "runner"]


def _role(process: psutil.Process, launcher: int) -> Role | None:
    command = process.cmdline()
    if "valkey-server" in process.name():
        return "store"
    if command[3:4] == ["worker"]:
        return "worker" if process.ppid() == launcher else "slot"
    modules: dict[str, Role] = {"service.gateway": "gateway", "worker.runner": "runner"}
    return modules.get("".join(command[3:4]))


def find(launcher: int, role: Role, queue: str | None = None) -> list[psutil.Process]:
    """The launcher's live descendants in a role. A slot is a child in a worker's pool."""
    found = []
    for process in psutil.Process(launcher).children(recursive=True):
        with suppress(psutil.Error):
            if process.status() == psutil.STATUS_ZOMBIE or _role(process, launcher) != role:
                continue
            owner = psutil.Process(process.ppid()) if role == "runner" else process
            if queue is None or queue in owner.cmdline():
                found.append(process)
    return found


def is_gone(process: psutil.Process) -> bool:
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
