"""What surrounds every request: an id, the access check, error replies and one log line."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.gateway.access import Access
from service.gateway.problems import as_problem
from store import logs

logger = logging.getLogger(__name__)

_USABLE_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_PROBES = ("/healthz", "/readyz", "/metrics")


class Envelope:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), 0
        headers = Headers(scope=scope)
        given_id = headers.get("x-request-id", "")
        request_id = given_id if _USABLE_ID.fullmatch(given_id) else secrets.token_hex(8)
        logs.request_id.set(request_id)
        logs.job_id.set(None)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            scope["state"]["owner"] = self._access.admit(scope["path"], headers)
            await self._app(scope, receive, send_with_headers)
        except Exception as error:
            problem = as_problem(error)
            if not status:
                await problem.response()(scope, receive, send_with_headers)
        fields = {
            "method": scope["method"],
            # The route, not the path: a path holds whatever the caller typed, perhaps a key.
            "route": getattr(scope.get("route"), "path", None),
            "status": status,
            "milliseconds": round(1000 * (time.perf_counter() - started), 2),
        }
        level = logging.DEBUG if scope["path"] in _PROBES else logging.INFO
        logger.log(level, "request", extra={"fields": fields})
