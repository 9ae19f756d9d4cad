"""Options of the commands that call a service."""

import os
from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import InputError
from service.client import Client

LOCAL_URL = "http://127.0.0.1:8000"

Url = Annotated[str, typer.Option(envvar="TAILBOUND_URL", help="The service to call.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
ReportFile = Annotated[Path | None, typer.Option(help="Also write the HTML report to this file.")]


def connect(url: str) -> Client:
    # From the environment only: a flag would show the key to every user of the machine.
    key = os.environ.get("TAILBOUND_API_KEY", "").strip()
    # httpx would refuse such a key with a message that shows it.
    if not (key.isascii() and key.isprintable()):
        raise InputError("TAILBOUND_API_KEY must be printable ASCII")
    return Client(url, api_key=key)
