"""Whether the roles on this machine answer."""

import socket

import httpx
from redis import RedisError

from store.connection import connect
from store.health import live_worker_names
from store.settings import Settings

_TIMEOUT_SECONDS = 3


def local_url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def gateway_answers(url: str, path: str) -> bool:
    try:
        # Plain HTTP to ourselves: skipping certificates saves loading them on every try.
        return httpx.get(
            url + path,
            headers={"Host": "localhost"},
            timeout=_TIMEOUT_SECONDS,
            trust_env=False,
            verify=False,
        ).is_success
    except httpx.TransportError:
        return False


def has_local_worker(settings: Settings) -> bool:
    try:
        with connect(settings) as client:
            return any(
                name.endswith(f"@{socket.gethostname()}") for name in live_worker_names(client)
            )
    except (RedisError, ValueError):
        return False
