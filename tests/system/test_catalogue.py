"""Every analysis's example, through the live service, to its chart, table and report."""

import csv
import html
import json
from xml.etree import ElementTree

import pytest

from schemas.catalogue import CATALOGUE
from service.reports.presenters import PRESENTERS, present


def test_every_analysis_has_a_presenter():
    assert set(PRESENTERS) == set(CATALOGUE)


@pytest.mark.parametrize("kind", CATALOGUE)
def test_the_example_succeeds_and_can_be_read(client, kind):
    analysis = CATALOGUE[kind]
    job = client.run(kind, analysis.example)
    assert job["state"] == "succeeded", job["error"]
    assert job["provenance"]["solver"]
    analysis.result.model_validate_json(json.dumps(job["result"]))
    request = json.loads(client.download(job["id"], "request"))
    assert client.solve(kind, request) == job["result"]

    shown = present(job, request)
    chart = ElementTree.fromstring(client.download(job["id"], "chart.svg"))
    assert shown.panels[0].title[:20] in "".join(chart.itertext())
    header, *rows = csv.reader(client.download(job["id"], "table.csv").decode().splitlines())
    assert {len(row) for row in rows} == {len(header)}
    report = html.unescape(client.download(job["id"], "report.html").decode())
    for part in (shown.finding, *shown.assumptions, job["provenance"]["input_sha256"], "<svg"):
        assert part in report
