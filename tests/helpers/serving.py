"""Requests, and the streams and real servers that answer them."""

import contextlib
import http.client
import io
import json
import os
import socket
import sqlite3
import subprocess
from pathlib import Path

import pytest
from support import BIN, ROOT

from lomar.data.synthetic import Spatial
from lomar.serving.lines import serve

INSTANCES = Spatial(n_items=4, n_arrivals=12).test(range(5))
ARRIVALS = INSTANCES.weights.flatten(0, 1).tolist()
REQUESTS = [{"id": index, "weights": row, "time": index / 2} for index, row in enumerate(ARRIVALS)]
RESET = {"reset": True, "id": "day 2"}


def ask(matcher, *requests, state="state", accept=()):
    lines = io.BytesIO("\n".join(map(json.dumps, requests)).encode())
    serve(matcher, lines, out := io.StringIO(), state and Path(state), accept)
    return [json.loads(line) for line in out.getvalue().splitlines()]


STORED = pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests/formats").glob("*/journal.sqlite")), ids=lambda path: path.parent.name
)


@contextlib.contextmanager
def server(model, port, *flags, state="state", **variables):
    command = [BIN / "lomar-serve", model, "--state", state, "--port", str(port), *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | variables) as process:
        try:
            assert any("Serving on" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


def call(port, path, body=None, **headers):
    """A POST if there is a body. Return the status and the answer."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, data, headers)
        response = connection.getresponse()
        text = response.read().decode()
        return response.status, json.loads(text) if "json" in response.headers["content-type"] else text


def rows(path, query):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]
