import json

import pytest

from schemas.version import __version__
from service.client import ServiceError
from tests.support.jobs import KIND, QUICK, endless, heavy
from tests.support.waiting import eventually

ROUTE = f"/v1/{KIND}"


def test_a_submit_answers_202_and_a_poll_gets_the_result(client):
    reply = client.http.post(ROUTE, json=QUICK)
    assert (reply.status_code, reply.json()["state"]) == (202, "queued")
    assert reply.headers["Retry-After"] == "1"
    polled = client.http.get(reply.headers["Location"], headers={"Prefer": "wait=60"})
    job = polled.json()
    assert "Retry-After" not in polled.headers
    assert (job["state"], job["attempts"], job["error"]) == ("succeeded", 1, None)
    assert job["result"]["nominal"] == pytest.approx(9.2)
    assert job["created_at"] == reply.json()["created_at"]
    assert job["provenance"]["version"] == __version__
    assert job["provenance"]["solver"]
    assert all(job[name] for name in ("started_at", "finished_at", "expires_at"))


def test_a_submit_that_ends_within_the_wait_answers_200(client):
    reply = client.http.post(ROUTE, json=QUICK, headers={"Prefer": "respond-async, wait=60"})
    assert (reply.status_code, reply.json()["state"]) == (200, "succeeded")


def test_the_request_as_run_has_its_defaults_and_reproduces_the_result(client):
    first = client.run(KIND, heavy(resamples=5))
    as_run = json.loads(client.download(first["id"], "request"))
    assert as_run["seed"] == 0
    assert "reliability" in as_run["ambiguity"]["radius"]
    again = client.run(KIND, as_run)
    assert again["result"] == first["result"] is not None
    assert again["provenance"]["input_sha256"] == first["provenance"]["input_sha256"]


def test_the_input_digest_follows_a_datasets_content(client):
    def digest(file):
        losses = {"dataset": client.upload(file)["id"], "column": "loss"}
        return client.run(KIND, QUICK | {"losses": losses})["provenance"]["input_sha256"]

    assert digest(b"loss\n1\n2\n") == digest(b"loss\n1\n2\n") != digest(b"loss\n1\n3\n")


def test_an_idempotency_key_returns_the_first_job_and_refuses_another_payload(client):
    headers = {"Idempotency-Key": "nightly run"}
    first = client.http.post(ROUTE, json=QUICK, headers=headers).json()
    reordered = dict(reversed(QUICK.items()))
    assert client.http.post(ROUTE, json=reordered, headers=headers).json()["id"] == first["id"]
    other = client.http.post(ROUTE, json=QUICK | {"seed": 1}, headers=headers)
    assert (other.status_code, other.json()["code"]) == (422, "idempotency_mismatch")


def test_events_give_progress_and_then_the_final_job(client):
    job = client.submit(KIND, endless())
    events = client.events(job["id"])
    progress = next(data for _, data in events if data["fraction"] > 0)
    assert progress["state"] == "running"
    client.cancel(job["id"])
    name, final = list(events)[-1]
    assert (name, final["state"]) == ("job", "cancelled")


def test_a_light_job_passes_a_busy_heavy_queue_and_cancel_frees_the_slot(client):
    running, queued = (client.submit(KIND, endless()) for _ in range(2))
    eventually(lambda: client.job(running["id"])["state"] == "running")
    assert client.run(KIND, QUICK)["state"] == "succeeded"
    assert client.job(queued["id"])["state"] == "queued"
    with pytest.raises(ServiceError, match="409"):
        client.delete(running["id"])
    assert [client.cancel(job["id"])["state"] for job in (queued, running)] == ["cancelled"] * 2
    assert client.run(KIND, heavy(resamples=2))["state"] == "succeeded"
    assert client.job(queued["id"])["attempts"] == 0


def test_a_time_limit_fails_the_job_and_names_the_limit(client):
    job = client.wait(client.submit(KIND, endless(), time_limit=0.2))
    assert (job["state"], job["error"]["code"], job["attempts"]) == ("failed", "time_limit", 1)
    assert "0.2 seconds" in job["error"]["message"]


def test_a_list_is_newest_first_without_results_and_delete_removes_a_job(client):
    older, newer = (client.run(KIND, QUICK)["id"] for _ in range(2))
    page = client.jobs(limit=1, state="succeeded", kind=KIND)
    assert [job["id"] for job in page["items"]] == [newer]
    assert "result" not in page["items"][0]
    assert client.jobs(limit=1, cursor=page["next_cursor"])["items"][0]["id"] == older
    client.delete(newer)
    with pytest.raises(ServiceError, match="404"):
        client.job(newer)


def test_a_batch_is_accepted_whole_and_counts_its_jobs(client):
    body = {"jobs": [{"kind": KIND, "request": QUICK | {"seed": seed}} for seed in range(3)]}
    headers = {"Idempotency-Key": "batch"}
    reply = client.http.post("/v1/batches", json=body, headers=headers)
    batch = reply.json()
    assert reply.status_code == 202
    assert client.http.post("/v1/batches", json=body, headers=headers).json()["id"] == batch["id"]
    jobs = [client.job(job_id, wait=60) for job_id in batch["jobs"]]
    assert [job["provenance"]["seed"] for job in jobs] == [0, 1, 2]
    client.delete(batch["jobs"][0])
    counts = client.http.get(reply.headers["Location"]).json()["counts"]
    assert {state: n for state, n in counts.items() if n} == {"succeeded": 2, "deleted": 1}


def test_one_bad_entry_refuses_a_whole_batch(client):
    newest = client.run(KIND, QUICK)["id"]
    entries = [{"kind": KIND, "request": request} for request in (QUICK, QUICK | {"losses": []})]
    problem = client.http.post("/v1/batches", json={"jobs": entries}).json()
    assert problem["errors"][0]["pointer"] == "/jobs/1/request/losses"
    assert client.jobs(limit=1)["items"][0]["id"] == newest
