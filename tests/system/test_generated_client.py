"""A client made by a standard OpenAPI generator can upload, submit and poll."""

import json
import os
import subprocess

import pytest

from schemas.catalogue import CATALOGUE

pytestmark = pytest.mark.slow

PROGRAM = """
import io, json, sys
from generated import Client, models
from generated.api.datasets import upload_dataset
from generated.api.jobs import get_job
from generated.api.risk import risk_measure
from generated.types import File

with Client(base_url=sys.argv[1], httpx_args={"trust_env": False}) as client:
    dataset = upload_dataset.sync(client=client, body=File(io.BytesIO(b"loss\\n1\\n2\\n3\\n4\\n")))
    request = getattr(models, sys.argv[2])(
        losses=models.ColumnReference(dataset=dataset.id, column="loss"),
        measure=models.ExpectedShortfall(type_="es", level=0.5),
        ambiguity=models.WassersteinBall(type_="wasserstein", radius=0.1),
    )
    job = risk_measure.sync(client=client, body=request)
    while job.state in ("queued", "running"):
        job = get_job.sync(job.id, client=client, prefer="wait=30")
    print(json.dumps(job.result.to_dict()))
"""


def test_a_generated_client_uploads_submits_and_polls(stack, client, tmp_path):
    tools = os.environ["TOOLS_BIN"]
    (tmp_path / "openapi.json").write_bytes(client.http.get("/openapi.json").content)
    generate = [f"{tools}/openapi-python-client", "generate", "--path", "openapi.json"]
    generate += ["--meta", "none", "--output-path", "generated"]
    environment = os.environ | {"PATH": f"{tools}:{os.environ['PATH']}"}
    log = subprocess.run(generate, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert log.returncode == 0, log.stdout + log.stderr
    for kind in CATALOGUE:
        module = kind.replace("/", "_").replace("-", "_")
        path = tmp_path / "generated" / "api" / kind.split("/")[0] / f"{module}.py"
        assert path.exists(), log.stdout + log.stderr

    arguments = [stack.url, CATALOGUE["risk/measure"].request.__name__]
    printed = subprocess.check_output([f"{tools}/python", "-c", PROGRAM, *arguments], cwd=tmp_path)
    result = json.loads(printed)
    assert (result["nominal"], result["worst_case"]) == pytest.approx((3.5, 3.7))
