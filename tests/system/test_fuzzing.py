"""No input gives a 500, an `internal` failure or a reply outside the schema."""

import json
import os
import random
import subprocess

import pytest

from schemas.catalogue import CATALOGUE
from schemas.jobs import UNFINISHED
from service.client import Client, ServiceError
from service.launcher.private import private_stack
from tests.support.mutations import mutate
from tests.support.waiting import eventually

pytestmark = pytest.mark.slow

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


@pytest.fixture(scope="module")
def error_log(tmp_path_factory):
    return tmp_path_factory.mktemp("log") / "errors.log"


@pytest.fixture(scope="module")
def stack(error_log):
    limits = {"time_limit_seconds": 5, "max_time_limit_seconds": 5, "memory_limit_mb": 1_024}
    with error_log.open("wb") as log, private_stack(log=log, workers=2, **limits) as launched:
        yield launched


@pytest.fixture(scope="module")
def client(stack):
    with Client(stack.url) as client:
        yield client


def is_our_fault(job):
    return job["state"] == "failed" and job["error"]["code"] in ("internal", "worker_lost")


def test_schemathesis_finds_no_fault(stack, client, error_log, tmp_path):
    command = [f"{os.environ['TOOLS_BIN']}/schemathesis", "run", f"{stack.url}/openapi.json"]
    command += ["--seed", "0", "--max-examples", "25", "--checks", ",".join(CHECKS)]
    command += ["--phases", "examples,fuzzing", "--suppress-health-check", "all", "--no-shrink"]
    # With the wait, each reply holds its job's result, which is then checked against its schema.
    command += ["--header", "Prefer: wait=20", "--request-timeout", "60", "--no-color"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-8_000:] + run.stderr[-2_000:]

    # It also deletes jobs, so the metrics and the log are the record of what ran.
    eventually(lambda: not any(client.jobs(state=state)["items"] for state in UNFINISHED), 600)
    metrics = client.metrics()
    assert [kind for kind in CATALOGUE if f'submitted_total{{kind="{kind}"}}' not in metrics] == []
    assert "runner_died" not in metrics
    assert error_log.read_text() == ""


@pytest.mark.parametrize("kind", CATALOGUE)
def test_an_example_pushed_to_its_edges_is_solved_or_refused(client, kind):
    rng = random.Random(kind)
    for request in (mutate(CATALOGUE[kind].example, rng) for _ in range(40)):
        try:
            job = client.run(kind, request)
        except ServiceError as error:
            if error.status == 422:
                continue
            raise
        assert not is_our_fault(job), json.dumps(request)
        if job["state"] == "succeeded":
            CATALOGUE[kind].result.model_validate_json(json.dumps(job["result"]))
            assert client.download(job["id"], "report.html")
