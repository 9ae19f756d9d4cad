"""What any release stored must open, whole, in this one."""

import gzip
import json

import pytest
import redis

from schemas.catalogue import CATALOGUE
from schemas.parsing import parse
from service.client import Client
from service.launcher.private import private_stack
from store.keys import FORMAT_VERSION
from tests.support.servers import redis_server
from tests.support.stored_format import API_KEY, FIXTURES, restore


def includes(now, then):
    """Later releases may add fields, and nothing else."""
    if isinstance(then, dict):
        return all(name in now and includes(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(includes, now, then))
    return now == then


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def opened(request, tmp_path_factory):
    packed = (FIXTURES / f"store-format-{request.param}.json.gz").read_bytes()
    fixture = json.loads(gzip.decompress(packed))
    with redis_server(tmp_path_factory.mktemp("store")) as url:
        with redis.Redis.from_url(url) as store:
            restore(store, fixture)
        with (
            private_stack(redis_url=url, api_keys=API_KEY, lease_seconds=2) as stack,
            Client(stack.url, api_key=API_KEY) as client,
        ):
            yield client, fixture


def test_jobs_batches_and_datasets_read_as_they_did(opened):
    client, fixture = opened
    replies = fixture["replies"].items()
    assert [
        path for path, then in replies if not includes(client.http.get(path).json(), then)
    ] == []
    listed = {job["id"] for job in client.jobs(limit=500)["items"]}
    assert listed >= {*fixture["ended"], *fixture["unfinished"]}


def test_stored_requests_are_still_valid_and_their_results_still_have_a_table(opened):
    client, fixture = opened
    for job in map(client.job, fixture["ended"]):
        parse(CATALOGUE[job["kind"]].request, client.download(job["id"], "request"))
        if job["state"] == "succeeded":
            assert client.download(job["id"], "table.csv").count(b"\n") > 1


def test_jobs_that_were_queued_or_running_finish(opened):
    client, fixture = opened
    running, queued = (client.wait(client.job(job_id)) for job_id in fixture["unfinished"])
    assert running["result"] == queued["result"] is not None
    assert (running["attempts"], queued["attempts"]) == (2, 1)


def test_an_idempotency_key_and_its_dataset_still_work(opened):
    client, fixture = opened
    repeat = fixture["repeat"]
    first = client.submit("risk/measure", repeat["request"], idempotency_key=repeat["key"])
    assert first["id"] == repeat["id"]
    again = client.solve("risk/measure", repeat["request"])
    assert again["worst_case"] == pytest.approx(first["result"]["worst_case"])
