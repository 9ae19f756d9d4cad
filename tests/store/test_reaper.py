import time

import numpy as np

from schemas.jobs import Outcome
from store.columns import Column
from store.dataset_format import encode
from store.queues import celery_queue
from store.submissions import Idempotency
from tests.support.waiting import eventually

PAST_A_LEASE = 1.1
PAST_THE_GRACE = 0.6


def reap_for(store, seconds):
    deadline, due = time.monotonic() + seconds, []
    while time.monotonic() < deadline:
        due += store.reaper.reap()
        time.sleep(0.02)
    return due


def test_an_expired_lease_is_published_again(store):
    job_id = store.submit()
    lost = store.leases.claim(job_id, "lost")
    assert eventually(store.reaper.reap) == [job_id] == store.messages()
    assert not store.leases.renew(lost)
    assert store.leases.claim(job_id, "next").attempt == 2


def test_after_a_silence_workers_get_a_lease_to_renew(store):
    job_id = store.submit()
    lease = store.leases.claim(job_id, "token")
    store.reaper.reap()
    time.sleep(PAST_A_LEASE)
    assert store.reaper.reap() == []
    assert store.leases.renew(lease)


def test_a_job_that_was_never_published_is_found(store):
    job_id = store.submit(publish=False)
    assert eventually(store.reaper.reap) == [job_id] == store.messages()


def test_a_lost_message_is_found_under_a_backlog_and_the_backlog_is_left_alone(store):
    lost = store.submit(publish=True)
    time.sleep(PAST_THE_GRACE)
    waiting = [store.submit(publish=True) for _ in range(5)]
    assert reap_for(store, PAST_THE_GRACE) == []
    store.redis.rpop(celery_queue("heavy"))
    assert reap_for(store, PAST_THE_GRACE) == [lost]
    assert store.messages() == [*waiting, lost]


def test_a_dataset_outlives_its_jobs_and_then_everything_expires(open_store):
    store = open_store(retention_seconds=1)
    encoded = encode([Column("x", "number", np.arange(3.0))], [], None)
    dataset = store.run(store.datasets.add("a", encoded))
    job_id = store.submit(datasets=(dataset.id,), publish=True, idempotency=Idempotency("k", "f"))
    reap_for(store, PAST_A_LEASE)
    assert store.run(store.datasets.find("a", [dataset.id]))

    store.leases.finish(store.leases.claim(job_id, "token"), Outcome(result=b"{}"))
    kept_until = store.run(store.datasets.get("a", dataset.id)).expires_at
    assert kept_until == store.run(store.jobs.get("a", job_id)).summary.expires_at

    reap_for(store, PAST_A_LEASE)
    left = {key.split(b":")[1] for key in store.redis.keys("tb:*")}
    assert left == {b"usage", b"metrics", b"messages"}
    assert store.redis.hmget("tb:usage:a", ["bytes", "unfinished"]) == [b"0", b"0"]
