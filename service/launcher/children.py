"""Keeps child processes running until a signal says to stop."""

import logging
import select
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from store.lifeline import tie_to_this_process

logger = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_STOP_SECONDS = 15.0
_SHORT_LIFE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 5.0
_TICK_SECONDS = 0.1


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    descriptors: Sequence[int] = ()
    process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    short_lives: int = field(default=0, init=False)
    """How many times in a row it has exited soon after starting."""
    _started_at: float = field(default=0.0, init=False)
    _restart_at: float = field(default=0.0, init=False)

    def keep_running(self) -> None:
        now = time.monotonic()
        if self.process is not None and (status := self.process.poll()) is not None:
            logger.warning("the %s exited with status %d, and will be restarted", self.name, status)
            is_short = now - self._started_at < _SHORT_LIFE_SECONDS and status >= 0
            self.short_lives = self.short_lives + 1 if is_short else 0
            self._restart_at = now + min(0.5 * self.short_lives, _LONGEST_PAUSE_SECONDS)
            self.process = None
        if self.process is None and now >= self._restart_at:
            # Its own session keeps Ctrl-C from reaching it before the others have stopped.
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=self.descriptors,
                start_new_session=True,
                preexec_fn=tie_to_this_process(),
            )
            self._started_at = now


def _stop(children: Sequence[Child]) -> None:
    processes = [child.process for child in children if child.process is not None]
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for process in processes:
        try:
            process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def run_children(tiers: Sequence[Sequence[Child]], has_started: Callable[[], bool]) -> None:
    """Run every child until a stop signal, then stop the tiers from last to first.

    `has_started` is asked repeatedly until it is true, and may raise to give up.
    """
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.fileno())
    for number in (*_STOP_SIGNALS, signal.SIGCHLD):
        # nohup ignores SIGHUP on purpose.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    children = [child for tier in tiers for child in tier]
    is_up = False
    try:
        while True:
            for child in children:
                child.keep_running()
            is_up = is_up or has_started()
            is_settled = is_up and all(child.process for child in children)
            is_signalled = select.select([signals], [], [], None if is_settled else _TICK_SECONDS)[
                0
            ]
            if is_signalled and set(signals.recv(256)) & set(_STOP_SIGNALS):
                return
    finally:
        for tier in reversed(tiers):
            _stop(tier)
