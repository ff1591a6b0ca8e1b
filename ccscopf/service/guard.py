"""Checks each request before any route sees it: who asks, and how much they send."""

import ipaddress
import secrets

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

OPEN_PATHS = ("/", "/healthz", "/readyz", "/metrics")
MAX_JSON_BYTES = 64 << 10


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, max_upload_bytes: int) -> None:
        self._app, self._token, self._max_upload_bytes = app, token, max_upload_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limit, received = self._max_upload_bytes if scope.get("method") == "PUT" else MAX_JSON_BYTES, 0
        too_large = HTTPException(413, f"the body is larger than the limit of {limit:,} bytes")

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        if scope["type"] == "http":
            headers = Headers(scope=scope)
            refusal = None if scope["path"] in OPEN_PATHS else self._stranger(headers)
            if refusal := refusal or (too_large if int(headers.get("content-length", 0)) > limit else None):
                await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(
                    scope, receive, send
                )
                return
        await self._app(scope, counted, send)

    def _stranger(self, headers: Headers) -> HTTPException | None:
        if self._token is None:  # a web page in a local browser must not reach the service
            host = headers.get("host", "localhost")
            local = is_loopback(host if host.endswith("]") else host.rsplit(":", 1)[0])
            if local and headers.get("origin") in (None, f"http://{host}", f"https://{host}"):
                return None
            return HTTPException(403, "without CCSCOPF_TOKEN, only requests addressed to loopback are served")
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and secrets.compare_digest(
            given.strip().encode("latin-1"), self._token.encode()
        ):
            return None
        return HTTPException(401, "a valid bearer token is needed", {"WWW-Authenticate": "Bearer"})
