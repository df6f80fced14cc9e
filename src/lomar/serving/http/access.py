"""Who may ask: programs on this machine, or those that have the token."""

import hmac
import ipaddress
import re
from collections.abc import Awaitable, Callable, MutableMapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from fastapi import Response

from lomar.serving.http import TOKEN as TOKEN

OPEN_PATHS = ("/health", "/ready", "/docs", "/openapi.json")  # they say nothing about any stream
ASSETS = "/docs-assets"


def is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


class Access:
    """ASGI middleware. Without a token, it keeps out the web pages that a browser on this machine has open."""

    def __init__(self, app: Callable[..., Awaitable[None]], token: str | None, refuse: Callable[..., Response]) -> None:
        """`refuse` makes an answer of a status, a cause and headers."""
        self.app = app
        self._token = token.encode() if token else None
        self._refuse = refuse

    async def __call__(self, scope: MutableMapping[str, Any], receive: Any, send: Any) -> None:
        refusal = None
        if scope["type"] == "http":
            refusal = self._refusal(scope["path"], dict(scope["headers"])) or self._bad_path(scope["raw_path"])
        await (refusal or self.app)(scope, receive, send)

    def _bad_path(self, raw_path: bytes) -> Response | None:
        """Routes are found after a path is decoded, so the stream a%2Freset would be taken for a reset of a."""
        before_an_id = re.sub(rb"^(/streams/[^/]*/arrivals/).*", rb"\1", raw_path) if b"%" in raw_path else b""
        if b"%2f" in before_an_id.lower() and raw_path.startswith(b"/streams/"):
            return self._refuse(400, "A stream's name has no /, not even as %2F.")
        return None

    def _refusal(self, path: str, headers: dict[bytes, bytes]) -> Response | None:
        if path in OPEN_PATHS or path.startswith(f"{ASSETS}/"):
            return None
        if self._token:
            scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
            if hmac.compare_digest(given.strip(), self._token) and scheme.lower() == b"bearer":
                return None
            return self._refuse(401, "Send the header Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"})
        host = headers.get(b"host", b"localhost").decode("latin-1")
        origin = headers.get(b"origin")
        with suppress(ValueError):
            own_page = origin is None or urlsplit(origin.decode("latin-1")).netloc == host
            if own_page and is_loopback(urlsplit(f"//{host}").hostname):
                return None
        cause = f"Without {TOKEN}, only requests to a loopback address are taken, and none from other sites."
        return self._refuse(403, cause)
