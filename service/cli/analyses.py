"""`run` and `example`."""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from schemas.catalogue import CATALOGUE, find_analysis
from schemas.errors import InputError, quoted
from service.cli.options import AsJson, connect
from service.cli.output import follow, print_job, print_note
from service.client import Client, JobFailed, Json
from service.launcher.private import private_stack


def example(
    kind: Annotated[str | None, typer.Argument(help="Leave it out to list the kinds.")] = None,
) -> None:
    """Print an example request, on simulated data."""
    if kind is None:
        width = max(map(len, CATALOGUE))
        print("\n".join(f"{a.kind:{width}}  {a.summary}" for a in CATALOGUE.values()))
        return
    fields = find_analysis(kind).example.items()
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields)
    print(f"{{\n{lines}\n}}")


def run(
    kind: Annotated[str, typer.Argument(help="An analysis, such as risk/measure.")],
    request_file: Annotated[
        Path, typer.Argument(metavar="REQUEST.json", help="The request; - reads standard input.")
    ],
    url: Annotated[
        str | None,
        typer.Option(envvar="TAILBOUND_URL", help="The service. By default, a private one."),
    ] = None,
    as_json: AsJson = False,
    time_limit: Annotated[float | None, typer.Option(help="Seconds that the job may run.")] = None,
) -> None:
    """Submit a request, wait, and print the result. {"dataset": "@file.csv"} uploads that file."""
    kind = find_analysis(kind).kind
    request = _read_request(request_file)
    uploads = [
        (node, _find_file(node["dataset"], request_file)) for node in _file_references(request)
    ]
    with _service(url) as client:
        _upload(client, uploads)
        job = client.submit(kind, request, time_limit=time_limit)
        try:
            job = follow(client, job)
        except KeyboardInterrupt:
            client.cancel(job["id"])
            raise
        print_job(client, job, as_json)
    if job["state"] != "succeeded":
        raise JobFailed(job)


@contextmanager
def _service(url: str | None) -> Iterator[Client]:
    with ExitStack() as cleanup:
        yield cleanup.enter_context(connect(url or cleanup.enter_context(private_stack()).url))


def _read_request(path: Path) -> Json:
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
        request = json.loads(content, object_pairs_hook=_without_repeats)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON request: {error}") from None
    if not isinstance(request, dict):
        raise InputError(f"{path} must hold a JSON object; `tailbound example KIND` prints one")
    return request


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    fields: Json = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f"the field {quoted(name)} appears twice in one object")
        fields[name] = value
    return fields


def _file_references(node: Any) -> Iterator[Json]:
    if isinstance(node, dict) and str(node.get("dataset")).startswith("@"):
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            if isinstance(child, dict | list):
                yield from _file_references(child)


def _find_file(reference: str, request_file: Path) -> Path:
    given = Path(reference.removeprefix("@")).expanduser()
    for path in (given, request_file.parent / given):
        if path.is_file():
            return path.resolve()
    raise InputError(f"there is no file {given}, here or beside the request")


def _upload(client: Client, uploads: list[tuple[Json, Path]]) -> None:
    """Upload each file once, and put its dataset's id in the place of its name."""
    ids: dict[Path, str] = {}
    for reference, path in uploads:
        if path not in ids:
            dataset = client.upload(path)
            ids[path] = dataset["id"]
            for note in dataset["notes"]:
                print_note(f"{path.name}: {note}")
        reference["dataset"] = ids[path]
