"""What the commands print. Results go to standard output; progress and errors do not."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from service.client import Client, Json

_LONGEST_LIST = 8


def printable(text: str) -> str:
    """Escapes control characters, with which a user's text could drive the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_error(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def print_note(message: str) -> None:
    print(f"note: {printable(message)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for name in header:
        table.add_column(Text(printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def follow(client: Client, job: Json) -> Json:
    """Show a progress bar until the job ends, and return it."""
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(job["state"], total=1.0)

        def show(progress: Json) -> None:
            bar.update(
                task, completed=progress["fraction"], description=printable(progress["message"])
            )

        return client.wait(job, show)


def print_job(client: Client, job: Json, as_json: bool) -> None:
    if as_json:
        print(json.dumps(job, indent=2))
        return
    print(f"{job['kind']} {job['id']}: {job['state']}")
    if job["result"] is not None:
        print_table(["field", "value"], list(_flatten(job["result"], "")))
    for warning in job["warnings"]:
        print(printable(f"warning ({warning['code']}): {warning['message']}"))


def _flatten(node: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, list) and len(node) > _LONGEST_LIST:
        yield path, f"{len(node)} entries; see --json"
    elif isinstance(node, dict | list):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _flatten(child, f"{path}.{name}".lstrip("."))
    else:
        yield path, f"{node:.8g}" if isinstance(node, float) else str(node)
