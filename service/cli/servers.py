"""`serve`, `gateway`, `worker` and `health`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from service.launcher import probes, roles
from store.logs import configure_logging
from store.queues import QUEUES
from store.settings import Settings

FIRST_REQUEST = {
    "losses": [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 31, 42, 60, 95],
    "measure": {"type": "es", "level": 0.5},
    "ambiguity": {"type": "kl", "radius": 0.05},
}

Host = Annotated[str | None, typer.Option(help="The address to listen on. [default: 127.0.0.1]")]
Port = Annotated[
    int | None, typer.Option(min=0, max=65_535, help="0 picks a free port. [default: 8000]")
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Heavy jobs at once. [default: the cores, at most 8]")
]
OpenAccess = Annotated[
    bool, typer.Option("--allow-open-access", help="Listen beyond loopback with no API keys.")
]


class QueueChoice(StrEnum):
    both = "both"
    light = "light"
    heavy = "heavy"


def _settings(**flags: Any) -> Settings:
    """A flag that was given overrides its environment variable."""
    given = {name: value for name, value in flags.items() if value is not None}
    settings = Settings(**given)
    configure_logging("launcher", settings.log_level)
    return settings


def _greet(url: str, settings: Settings) -> None:
    key = ' -H "Authorization: Bearer $TAILBOUND_API_KEY"' if settings.api_keys else ""
    print(
        f"Tailbound is ready at {url} (console: /, API reference: /docs). Try:\n\n"
        f"  curl -s {url}/v1/risk/measure{key} -H 'Prefer: wait=30' "
        f"-d '{json.dumps(FIRST_REQUEST)}'\n",
        flush=True,
    )


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where the embedded store keeps its data.")
    ] = None,
    workers: Workers = None,
    allow_open_access: OpenAccess = False,
) -> None:
    """Run the gateway, the workers and, unless TAILBOUND_REDIS_URL is set, the embedded store."""
    settings = _settings(
        host=host,
        port=port,
        data_dir=data_dir,
        workers=workers,
        allow_open_access=allow_open_access or None,
    )
    roles.serve(settings, lambda url: _greet(url, settings))


def gateway(host: Host = None, port: Port = None, allow_open_access: OpenAccess = False) -> None:
    """Run the gateway alone, against TAILBOUND_REDIS_URL."""
    settings = _settings(host=host, port=port, allow_open_access=allow_open_access or None)
    roles.serve_gateway(settings, lambda url: _greet(url, settings))


def worker(
    workers: Workers = None,
    queue: Annotated[QueueChoice, typer.Option(help="The queues to serve.")] = QueueChoice.both,
) -> None:
    """Run workers alone, against TAILBOUND_REDIS_URL."""
    chosen = [name for name in QUEUES if queue in (name, QueueChoice.both)]
    roles.serve_workers(_settings(workers=workers), chosen)


def health(
    port: Port = None,
    of_worker: Annotated[
        bool, typer.Option("--worker", help="Check this machine's worker, not its gateway.")
    ] = False,
) -> None:
    """Exit with status 0 if this machine's gateway answers. For container health checks."""
    settings = _settings(port=port)
    if of_worker:
        is_healthy = probes.has_local_worker(settings)
    else:
        is_healthy = probes.gateway_answers(
            probes.local_url(settings.host, settings.port), "/healthz"
        )
    print("healthy" if is_healthy else "not answering")
    raise typer.Exit(0 if is_healthy else 1)
