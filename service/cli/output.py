"""What the commands print. Results go to standard output; progress and errors do not."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from shutil import get_terminal_size
from textwrap import fill

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from schemas.errors import InputError
from service.client import Client, Json
from service.reports.content import Cell
from service.reports.presenters import present
from service.reports.wording import cell_text, certificate_text, printable

_MOST_ROWS = 30


def print_error(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def print_note(message: str) -> None:
    print(f"note: {printable(message)}", file=sys.stderr)


def print_table(header: Sequence[str], *rows: Sequence[Cell]) -> None:
    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(header):
        is_text = all(isinstance(row[index], str) for row in rows)
        table.add_column(
            Text(printable(name)), overflow="fold", justify="left" if is_text else "right"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell_text(cell, digits=7))) for cell in row))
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


def print_job(client: Client, job: Json, as_json: bool, report: Path | None = None) -> None:
    if as_json:
        print(json.dumps(job, indent=2))
    else:
        print(f"{job['kind']} {job['id']}: {job['state']}")
        if job["result"] is not None:
            _print_result(job, json.loads(client.download(job["id"], "request")))
        for warning in job["warnings"]:
            _print_paragraph(f"Warning ({warning['code']}): {warning['message']}")
    if report and job["result"] is not None:
        try:
            report.write_bytes(client.download(job["id"], "report.html"))
        except OSError as error:
            raise InputError(f"cannot write {report}: {error.strerror}") from None


def _print_paragraph(text: str) -> None:
    print("\n" + fill(printable(text), min(get_terminal_size().columns, 100)))


def _print_result(job: Json, request: Json) -> None:
    shown = present(job, request)
    _print_paragraph(shown.finding)
    print()
    print_table(*zip(*shown.figures, strict=True))
    for table in shown.tables:
        more = len(table.rows) - _MOST_ROWS
        _print_paragraph(table.title + (f" ({more:,} more rows in --json)" if more > 0 else ""))
        print_table(table.header, *table.rows[:_MOST_ROWS])
    if certificate := job["result"].get("certificate"):
        _print_paragraph(certificate_text(certificate))
