"""Wakes the requests that wait on a job. One subscription serves a whole gateway."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.asyncio import Redis

from store import keys

# A notification can be lost with a connection, so a waiter also looks for itself this often.
RECHECK_SECONDS = 5.0
_RECONNECT_SECONDS = 0.2


class Watch:
    def __init__(self, wants_progress: bool) -> None:
        self.wants_progress = wants_progress
        self._changed = asyncio.Event()

    def wake(self) -> None:
        self._changed.set()

    async def wait(self, seconds: float = RECHECK_SECONDS) -> None:
        """Return when the job may have changed since the last call, or after `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, RECHECK_SECONDS)):
                await self._changed.wait()
        self._changed.clear()


class Notifications:
    def __init__(self, client: Redis) -> None:
        self._client = client
        self._watches: defaultdict[str, set[Watch]] = defaultdict(set)
        self.is_closing = False

    @contextmanager
    def watch(self, job_id: str, *, progress: bool = False) -> Iterator[Watch]:
        """Enter before reading the job, so that no change falls between the read and the wait."""
        watch = Watch(progress)
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].remove(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]

    def close(self) -> None:
        """Let every waiting request answer now, because the gateway is stopping."""
        self.is_closing = True
        self._wake_all()

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                await self._listen_once()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _listen_once(self) -> None:
        async with self._client.pubsub() as subscription:
            await subscription.subscribe(keys.EVENTS)
            while True:
                event = await subscription.get_message(timeout=RECHECK_SECONDS)
                if event is None:
                    await subscription.ping()
                elif event["type"] == "subscribe":
                    self._wake_all()
                elif event["type"] == "message":
                    job_id, _, change = event["data"].decode().partition(" ")
                    for watch in self._watches.get(job_id, ()):
                        if change == "ended" or watch.wants_progress:
                            watch.wake()

    def _wake_all(self) -> None:
        for watches in self._watches.values():
            for watch in watches:
                watch.wake()
