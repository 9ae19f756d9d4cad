import asyncio
import json

import pytest

from store.connection import connect, connect_async
from store.datasets import Datasets
from store.jobs import Jobs
from store.leases import Leases
from store.queues import Publisher, celery_queue
from store.reaper import Reaper
from store.settings import Settings
from store.submissions import NewJob, Submissions
from tests.support.servers import redis_server


class Store:
    """Every side of the store at once, with no gateway and no worker in between."""

    def __init__(self, url, **settings):
        self.settings = Settings(redis_url=url, lease_seconds=1, **settings)
        self._loop = asyncio.Runner()
        self._async_client = connect_async(self.settings)
        self.run = self._loop.run
        self.redis = connect(self.settings)
        self.redis.flushall()
        self.redis.config_set("maxmemory", 0)
        self.submissions = Submissions(self._async_client, self.settings)
        self.jobs = Jobs(self._async_client)
        self.datasets = Datasets(self._async_client, self.settings)
        self.leases = Leases(self.settings)
        self.reaper = Reaper(self.settings)
        self.publisher = Publisher(self.settings)

    @staticmethod
    def new_job(**fields):
        defaults = {"kind": "risk/measure", "request": b"{}", "queue": "heavy", "time_limit": 60}
        return NewJob(**defaults | fields, input_sha256="0" * 64, seed=0)

    def submit(self, owner="a", *, publish=False, idempotency=None, **fields):
        job = self.new_job(**fields)
        accepted = self.run(self.submissions.submit(owner, [job], idempotency=idempotency))
        if publish:
            assert self.publisher.publish(job.id, job.queue, accepted.ticket)
        return accepted.id

    def job(self, job_id, owner="a"):
        return json.loads(self.run(self.jobs.get(owner, job_id)).to_json())

    def messages(self):
        """The ids of the jobs in the heavy queue, oldest first."""
        messages = reversed(self.redis.lrange(celery_queue("heavy"), 0, -1))
        return [json.loads(message)["headers"]["id"].split("@")[0] for message in messages]

    def close(self):
        self.publisher.close()
        self.reaper.close()
        self.leases.close()
        self.redis.close()
        self.run(self._async_client.aclose())
        self._loop.close()


@pytest.fixture(scope="module")
def store_url(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture
def open_store(store_url):
    opened = []

    def open_with(**settings):
        opened.append(Store(store_url, **settings))
        return opened[-1]

    yield open_with
    for store in opened:
        store.close()


@pytest.fixture
def store(open_store):
    return open_store()
