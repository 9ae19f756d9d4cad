"""One entry of the catalogue."""

from dataclasses import dataclass
from typing import Any

from schemas.base import Request
from schemas.results import Result


@dataclass(frozen=True)
class Analysis:
    kind: str
    """The route's tail, such as `risk/measure`."""
    summary: str
    request: type[Request]
    result: type[Result]
    adapter: str
    """`module:function` under `worker.adapters`. A name, because the gateway cannot import it."""
    example: dict[str, Any]
    """A small runnable request, on simulated data."""
