"""Who may call, and how often."""

import hashlib
import hmac
import ipaddress
import math
import socket
import time
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from service.gateway.problems import HttpProblem
from store.settings import Settings

OPEN_OWNER = "open"
PROTECTED_PATHS = ("/v1/", "/metrics")
_BURST_SECONDS = 2


class Access:
    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._is_exposed = settings.allow_open_access
        self._hosts = {"localhost", *(host.lower() for host in settings.allowed_hosts)}
        if self._is_exposed:
            self._hosts.add(socket.gethostname().lower())
        self._rate = settings.max_requests_per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, path: str, headers: Headers) -> str | None:
        """The caller's owner id, or None on a public path. Raises HttpProblem to refuse."""
        if not self._digests:
            self._check_site(headers)
        if not path.startswith(PROTECTED_PATHS):
            return None
        owner = self._authenticate(headers) if self._digests else OPEN_OWNER
        self._spend_request(owner)
        return owner

    def _authenticate(self, headers: Headers) -> str:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        given = _digest(key.strip().encode("latin-1"))
        # Digests have one length, and all are compared, so the time tells nothing of a key.
        matches = [hmac.compare_digest(given, known) for known in self._digests]
        if scheme.lower() != "bearer" or not any(matches):
            raise HttpProblem(
                401,
                "unauthorized",
                "send a valid API key as 'Authorization: Bearer KEY'",
                headers={"WWW-Authenticate": "Bearer"},
            )
        return given.hex()[:32]

    def _check_site(self, headers: Headers) -> None:
        """Without keys, a web page that the user visits must not be able to call the service."""
        host = headers.get("host", "").lower()
        if not self._is_own_host(_split(f"//{host}")[0]):
            raise HttpProblem(
                403,
                "foreign_host",
                "this Host is not served without API keys; set TAILBOUND_API_KEYS, "
                "or add it to TAILBOUND_ALLOWED_HOSTS",
            )
        if "origin" in headers and _split(headers["origin"].lower())[1] != host:
            raise HttpProblem(
                403, "foreign_origin", "requests from other web sites are refused without API keys"
            )

    def _is_own_host(self, name: str) -> bool:
        try:
            # DNS rebinding needs a name, so on an exposed service any address is safe.
            return ipaddress.ip_address(name).is_loopback or self._is_exposed or name in self._hosts
        except ValueError:
            return name in self._hosts

    def _spend_request(self, owner: str) -> None:
        now, capacity = time.monotonic(), max(_BURST_SECONDS * self._rate, 1)
        tokens, then = self._buckets.get(owner, (capacity, now))
        tokens = min(capacity, tokens + (now - then) * self._rate)
        if tokens < 1:
            raise HttpProblem(
                429,
                "rate_limited",
                f"this key has passed its limit of {self._rate:g} requests a second",
                headers={"Retry-After": str(math.ceil((1 - tokens) / self._rate))},
            )
        self._buckets[owner] = (tokens - 1, now)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(b"tailbound key " + key).digest()


def _split(url: str) -> tuple[str, str]:
    """A URL's host name, and its host with the port."""
    try:
        parts = urlsplit(url)
        return parts.hostname or "", parts.netloc
    except ValueError:
        return "", ""
