"""Asking a running server, as the nightly cycle does."""

import json
import os
import urllib.error
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlsplit

from lomar.errors import LomarError, refuse
from lomar.serving.http import TOKEN

PATIENCE = 600  # seconds; a reload may have to compile


class ServerError(LomarError):
    """The server could not be reached, or refused."""


class Client:
    def __init__(self, url: str) -> None:
        if urlsplit(url).scheme not in ("http", "https"):
            refuse("--url", url, "an address such as http://127.0.0.1:8000")
        self.url = url.rstrip("/")
        token = os.environ.get(TOKEN, "").strip()
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # no proxy is to see the token

    def ask(self, path: str, body: Any = None) -> Any:
        """The answer to a GET or, with a `body`, to a POST."""
        data = None if body is None else json.dumps(body).encode()
        try:
            with self._opener.open(urllib.request.Request(self.url + path, data, self._headers), None, PATIENCE) as got:
                return json.load(got)
        except urllib.error.HTTPError as error:
            cause = error.reason
            with error, suppress(ValueError, KeyError, TypeError):
                cause = json.load(error)["error"]
            raise ServerError(f"The server answered {path} with {error.code}: {cause}") from error
        except (OSError, HTTPException, ValueError) as error:
            raise ServerError(f"No server answers at {self.url} ({getattr(error, 'reason', error)}).") from error

    def end_day(self, stream: str, keep_running: bool | None = None) -> None:
        """Reset the stream, unless its episode has had no arrival. A retry therefore changes nothing."""
        path = f"/streams/{quote(stream, safe='')}"
        if (present := self.ask(path))["arrivals"]:
            options = {} if keep_running is None else {"keep_running": keep_running}
            self.ask(f"{path}/reset", {"id": f"lomar cycle, episode {present['episode']}"} | options)
