import copy
import json

import pytest

from schemas.catalogue import CATALOGUE
from tests.support.openapi_snapshot import SNAPSHOT, Comparison


@pytest.fixture(scope="module")
def served(client):
    return client.http.get("/openapi.json").json()


def test_nothing_in_the_committed_snapshot_is_broken(served):
    assert list(Comparison(json.loads(SNAPSHOT.read_text()), served).breaks()) == []


def test_the_snapshot_holds_all_that_is_served(served):
    unrecorded = list(Comparison(served, json.loads(SNAPSHOT.read_text())).breaks())
    assert unrecorded == [], "run `make openapi`"


def test_each_analysis_has_a_typed_route_with_its_example(served, client):
    assert served["openapi"].startswith("3.1")
    listed = {entry["kind"]: entry for entry in client.http.get("/v1/analyses").json()["items"]}
    for kind, analysis in CATALOGUE.items():
        body = served["paths"][f"/v1/{kind}"]["post"]["requestBody"]["content"]["application/json"]
        assert body["schema"]["$ref"].endswith(f"/{analysis.request.__name__}")
        assert body["example"] == listed[kind]["example"] == analysis.example


def test_no_two_models_share_a_name(served):
    assert [name for name in served["components"]["schemas"] if "__" in name] == []


def test_a_union_keeps_its_discriminator_only_if_each_member_has_one_tag(served):
    fields = component(served, "RiskMeasureRequest")["properties"]
    assert "discriminator" not in fields["ambiguity"]
    assert fields["measure"]["discriminator"]["propertyName"] == "type"


def component(document, name):
    return document["components"]["schemas"][name]


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["paths"].pop("/v1/jobs"),
        lambda d: d["paths"]["/v1/jobs"]["get"]["parameters"].pop(),
        lambda d: component(d, "TableReference")["properties"].pop("scale"),
        lambda d: component(d, "TableReference")["required"].append("columns"),
        lambda d: component(d, "TableReference")["properties"]["missing"]["enum"].pop(),
        lambda d: component(d, "WassersteinBall")["properties"]["order"].update(default=2),
        lambda d: component(d, "ExpectedShortfall")["properties"]["level"].update(minimum=0.5),
        lambda d: component(d, "Certificate")["required"].remove("gap"),
        lambda d: component(d, "Job")["properties"]["attempts"].update(type="string"),
    ],
)
def test_the_comparison_notices_a_breaking_change(served, change):
    changed = copy.deepcopy(served)
    change(changed)
    assert next(Comparison(served, changed).breaks(), None)


def test_the_comparison_allows_a_new_optional_field(served):
    changed = copy.deepcopy(served)
    for name in ("TableReference", "Job"):
        component(changed, name)["properties"]["added"] = {"type": "string"}
    assert list(Comparison(served, changed).breaks()) == []
