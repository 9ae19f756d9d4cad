import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support.jobs import KIND, QUICK


def read_metrics(client):
    families = text_string_to_metric_families(client.http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_readiness_counts_a_worker_on_each_queue(client):
    assert client.http.get("/readyz").json()["workers"] == {"light": 1, "heavy": 1}


def test_metrics_count_jobs_waits_and_durations_by_kind(client):
    client.run(KIND, QUICK)
    before = read_metrics(client)
    client.run(KIND, QUICK)
    after = read_metrics(client)
    for series in (
        ("tailbound_jobs_submitted_total", KIND),
        ("tailbound_jobs_ended_total", KIND, "succeeded"),
        ("tailbound_job_wait_seconds_count", KIND),
        ("tailbound_job_duration_seconds_bucket", KIND, "+Inf"),
    ):
        assert after[series] == before[series] + 1
    assert after["tailbound_queue_depth", "light"] == 0


def test_swagger_ui_loads_only_from_the_service(client):
    page = client.http.get("/docs").text
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(addresses) == 3
    assert "//" not in "".join(addresses)
    assert {client.http.get(f"/{address}").status_code for address in addresses} == {200}
