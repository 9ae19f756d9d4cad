import json

import pytest
from typer.testing import CliRunner

from service.cli.app import app


@pytest.fixture
def run(stack, tmp_path):
    (tmp_path / "losses.csv").write_text("name;loss\na;1.500\nb;2.500\n")

    def invoke(reference, *flags):
        request = {
            "losses": {"dataset": reference, "column": "loss"},
            "measure": {"type": "mean"},
            "ambiguity": {"type": "kl", "radius": 0},
        }
        (path := tmp_path / "request.json").write_text(json.dumps(request), encoding="utf-8-sig")
        arguments = ["run", "risk/measure", str(path), "--url", stack.url, "--json", *flags]
        return CliRunner().invoke(app, arguments)

    return invoke


def test_an_ambiguity_names_the_file_and_the_flag(run):
    message = str(run("@losses.csv").exception)
    assert message.startswith("losses.csv: row 1")
    assert "--decimal" in message


@pytest.mark.parametrize(("query", "mean"), [("", 2000), ("?decimal=point", 2)])
def test_a_flag_settles_it_and_a_file_may_have_its_own(run, query, mean):
    result = run(f"@losses.csv{query}", "--decimal", "comma")
    assert json.loads(result.stdout)["result"]["nominal"] == pytest.approx(mean)
    assert "note: losses.csv: Cells are separated by semicolons." in result.stderr
