"""The three ways to run: everything on one machine, the gateway alone, or workers alone."""

import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import redis

from service.launcher.children import Child, run_children
from service.launcher.embedded import embedded_store
from service.launcher.errors import LaunchError
from service.launcher.probes import gateway_answers, local_url
from store.connection import connect
from store.queues import QUEUES, Queue
from store.settings import Settings

logger = logging.getLogger(__name__)

_FAILED_STARTS = 3
_BACKLOG = 2048


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    with ExitStack() as cleanup:
        store: list[Child] = []
        if settings.redis_url is None:
            embedded = embedded_store(settings.data_dir, settings.store_memory_mb)
            child, url = cleanup.enter_context(embedded)
            store.append(child)
        else:
            url = _external_store(settings)
        listener = cleanup.enter_context(_listen(settings))
        environment = _environment(settings, url)
        roles = [_gateway(listener, environment), *_workers(QUEUES, settings, environment)]
        is_ready = _answers(listener, "/readyz", [*store, *roles], announce)
        run_children([store, roles], is_ready)


def serve_gateway(settings: Settings, announce: Callable[[str], None]) -> None:
    environment = _environment(settings, _external_store(settings))
    with _listen(settings) as listener:
        gateway = [_gateway(listener, environment)]
        run_children([gateway], _answers(listener, "/healthz", gateway, announce))


def serve_workers(settings: Settings, queues: Sequence[Queue]) -> None:
    environment = _environment(settings, _external_store(settings))
    run_children([_workers(queues, settings, environment)], lambda: True)


def _external_store(settings: Settings) -> str:
    """The store's URL, after checking what is better said now than in a retry loop."""
    if settings.redis_url is None:
        raise LaunchError("set TAILBOUND_REDIS_URL to the store, such as redis://localhost:6379/0")
    try:
        with connect(settings) as client:
            facts = client.info()
    except (redis.AuthenticationError, redis.ResponseError) as error:
        raise LaunchError(f"the store refused TAILBOUND_REDIS_URL: {error}") from None
    except ValueError:
        raise LaunchError("TAILBOUND_REDIS_URL is not a valid URL") from None
    except redis.RedisError as error:
        logger.warning("the store does not answer yet, and will be tried again: %s", error)
        return settings.store_url
    if int(str(facts["redis_version"]).split(".")[0]) < 7:
        raise LaunchError(f"the store is Redis {facts['redis_version']}; 7.0 or later is needed")
    if not facts["aof_enabled"]:
        logger.warning("the store has appendonly off, so a restart of it can lose accepted jobs")
    if facts["maxmemory_policy"] != "noeviction":
        logger.warning("the store's maxmemory-policy is not noeviction, so it can drop jobs")
    return settings.store_url


def _listen(settings: Settings) -> socket.socket:
    """The launcher holds the socket, so callers wait while a gateway restarts."""
    where = f"{settings.host}:{settings.port}"
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0])
        is_loopback = ipaddress.ip_address(address[0]).is_loopback
        if not (is_loopback or settings.api_keys or settings.allow_open_access):
            raise LaunchError(
                f"refusing to listen on {where} with no API keys, since anyone who reaches it "
                "could read every job. Set TAILBOUND_API_KEYS, or pass --allow-open-access"
            )
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except OSError as error:
        raise LaunchError(
            f"cannot listen on {where} ({error.strerror}); choose another --host or --port"
        ) from None


def _environment(settings: Settings, url: str) -> dict[str, str]:
    # Another application's CELERY_* variables would override our configuration.
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("CELERY_")
    }
    return inherited | {
        "TAILBOUND_REDIS_URL": url,
        "TAILBOUND_ALLOW_OPEN_ACCESS": str(settings.allow_open_access),
    }


def _python(module: str, *arguments: object) -> list[str]:
    # -P keeps a `worker.py` or `store/` in the current folder from being imported as ours.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def _gateway(listener: socket.socket, environment: dict[str, str]) -> Child:
    command = _python("service.gateway", listener.fileno())
    return Child("gateway", command, environment, [listener.fileno()])


def _workers(
    queues: Sequence[Queue], settings: Settings, environment: dict[str, str]
) -> list[Child]:
    keyless = {name: value for name, value in environment.items() if name != "TAILBOUND_API_KEYS"}
    slots = {"light": 1, "heavy": settings.workers}
    return [
        Child(f"{queue} worker", _python("worker", queue, slots[queue]), keyless)
        for queue in queues
    ]


def _answers(
    listener: socket.socket, path: str, children: Sequence[Child], announce: Callable[[str], None]
) -> Callable[[], bool]:
    url = local_url(*listener.getsockname()[:2])

    def has_started() -> bool:
        for child in children:
            if child.short_lives >= _FAILED_STARTS:
                log = "store/valkey.log in the data folder" if child.name == "store" else "the log"
                raise LaunchError(f"the {child.name} exits as soon as it starts; see {log}")
        if is_up := gateway_answers(url, path):
            announce(url)
        return is_up

    return has_started
