import json

import pytest

from tests.support.jobs import KIND, QUICK

ROUTE = f"/v1/{KIND}"
TEXT = json.dumps(QUICK)


def changed(**fields):
    return json.dumps(QUICK | fields)


def problem_of(reply, status):
    assert reply.status_code == status
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert reply.json()["status"] == status
    assert reply.json()["request_id"] == reply.headers["X-Request-Id"]
    return reply.json()


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ("", "", "not JSON"),
        (TEXT[:-1], "", "not JSON"),
        (b"\xff\xfe\x00", "", "not JSON"),
        ("[]", "", "object"),
        (changed(losses=[1, float("nan")]), "/losses/1", "finite"),
        (changed(losses=[1, None]), "/losses/1", "null"),
        (changed(losses=[1, "2"]), "/losses/1", "number"),
        (changed(losses=[1, True]), "/losses/1", "number"),
        (changed(losses=[1e200]), "/losses/0", "at most"),
        (changed(losses="losses.csv"), "/losses", "{dataset, column}"),
        (changed(measure={"type": "es", "level": 99}), "/measure/level", "0.99"),
        (changed(measure={"type": "cvar"}), "/measure/type", "'es'"),
        (changed(measure={"type": "es"}), "/measure/level", "required"),
        (changed(inclde=[]), "/inclde", "'include'"),
        (changed(**{"a/b~": 1}), "/a~1b~0", "unknown field"),
        (changed(losses={"dataset": "nowhere", "column": "x"}), "/losses/dataset", "no dataset"),
        (TEXT[:-1] + ', "losses": [1]}', "", "'losses' appears twice"),
        ('{"losses": ' + "[" * 40 + "]" * 40 + "}", "", "32 levels"),
        ("[" * 100_000, "", "32 levels"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(client, body, pointer, words):
    problem = problem_of(client.http.post(ROUTE, content=body), 422)
    assert problem["code"] == "invalid_input"
    assert problem["errors"][0]["pointer"] == pointer
    assert words in problem["errors"][0]["message"]


def test_an_error_never_echoes_a_large_input(client):
    reply = client.http.post(ROUTE, json={"losses": ["x" * 100] * 10_000, "y" * 100_000: 1})
    assert problem_of(reply, 422)["errors"]
    assert len(reply.content) < 3_000


def test_a_misspelt_column_is_refused_before_a_job_exists(client):
    losses = {"dataset": client.upload(b"loss\n1\n2\n")["id"], "column": "los"}
    fault = problem_of(client.http.post(ROUTE, json=QUICK | {"losses": losses}), 422)["errors"][0]
    assert fault["pointer"] == "/losses/column"
    assert "'loss'" in fault["message"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_json_is_read_as_editors_save_it_and_as_curl_sends_it(client, encoding):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert (
        client.http.post(ROUTE, content=TEXT.encode(encoding), headers=headers).status_code == 202
    )


@pytest.mark.parametrize(
    ("method", "path", "status", "code"),
    [
        ("GET", "/nowhere", 404, "not_found"),
        ("GET", "/v1/jobs/unknown", 404, "not_found"),
        ("GET", "/v1/jobs/unknown/events", 404, "not_found"),
        ("POST", "/v1/jobs/unknown/cancel", 404, "not_found"),
        ("GET", "/v1/batches/unknown", 404, "not_found"),
        ("GET", ROUTE, 405, "method_not_allowed"),
        ("GET", "/v1/jobs?limit=0", 422, "invalid_input"),
        ("GET", "/v1/jobs?cursor=x", 422, "invalid_input"),
        ("GET", "/v1/jobs?kind=risk/nothing", 422, "invalid_input"),
        ("POST", f"{ROUTE}?timelimit=1", 422, "invalid_input"),
        ("POST", f"{ROUTE}?time_limit=nan", 422, "invalid_input"),
        ("POST", f"{ROUTE}?time_limit=1e9", 422, "invalid_input"),
    ],
)
def test_every_error_is_problem_json(client, method, path, status, code):
    assert problem_of(client.http.request(method, path, content=TEXT), status)["code"] == code
