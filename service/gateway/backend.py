"""The gateway's connections to the store, for as long as it runs."""

import asyncio
import threading
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

from fastapi import Request

from store.connection import connect_async
from store.datasets import Datasets
from store.jobs import Jobs
from store.notifications import Notifications
from store.queues import Publisher
from store.reaper import Reaper
from store.settings import Settings
from store.submissions import NewJob, Submissions


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.redis = connect_async(settings)
        self.submissions = Submissions(self.redis, settings)
        self.jobs = Jobs(self.redis)
        self.datasets = Datasets(self.redis, settings)
        self.notifications = Notifications(self.redis)
        self._publisher = Publisher(settings)
        # Publishing blocks, so it has a thread, and no reply waits for it.
        self._publishing = ThreadPoolExecutor(1, thread_name_prefix="publisher")

    def publish(self, jobs: Sequence[NewJob], ticket: int) -> None:
        messages = [(job.id, job.queue, ticket) for job in jobs]
        self._publishing.submit(all, (self._publisher.publish(*each) for each in messages))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stop = threading.Event()
        threading.Thread(target=Reaper(self.settings).run, args=(stop,), daemon=True).start()
        listening = asyncio.create_task(self.notifications.listen())
        try:
            yield
        finally:
            stop.set()
            listening.cancel()
            with suppress(asyncio.CancelledError):
                await listening
            self._publishing.shutdown(cancel_futures=True)
            await self.redis.aclose()


def backend_of(request: Request) -> Backend:
    return request.app.state.backend


def owner_of(request: Request) -> str:
    """The caller, as the envelope identified it."""
    return request.scope["state"]["owner"]
