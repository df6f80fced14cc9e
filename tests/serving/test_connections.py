"""Clients that send too much, too slowly or nothing, to a server on loopback within this process."""

import asyncio
import contextlib
import json
import socket
from pathlib import Path

import pytest
import uvicorn

from lomar import Matcher
from lomar.serving.http.app import create_app
from lomar.serving.http.connections import MAX_HEAD, Connection
from lomar.serving.journal import Journal
from lomar.serving.streams import Streams

HEALTH = b"GET /health HTTP/1.1\r\n"
RESET = b"POST /streams/a/reset HTTP/1.1\r\n"
LAST = b"Connection: close\r\n\r\n"


@pytest.fixture
def talk(trained, monkeypatch):
    """talk(*parts) sends them with short pauses, and returns each answer's status and JSON once the server hangs up."""
    monkeypatch.setattr("lomar.serving.http.connections.LINGER", 0.1)

    async def exchange(config, parts):
        state, loop = uvicorn.server.ServerState(), asyncio.get_running_loop()
        async with await loop.create_server(lambda: Connection(config, state, {}), "127.0.0.1", 0) as server:
            with socket.create_connection(server.sockets[0].getsockname()) as client:
                client.setblocking(False)
                heard = b""
                with contextlib.suppress(ConnectionError):
                    for part in parts:
                        await loop.sock_sendall(client, part)
                        await asyncio.sleep(0.01)
                with contextlib.suppress(ConnectionError):
                    while more := await asyncio.wait_for(loop.sock_recv(client, 2**16), 20):
                        heard += more
        return [(int(own[:3]), json.loads(own.partition(b"\r\n\r\n")[2])) for own in heard.split(b"HTTP/1.1 ")[1:]]

    with contextlib.closing(Journal(Path("state"))) as journal:
        app = create_app(Streams(Matcher.load(trained()), journal), None)
        yield lambda *parts: asyncio.run(exchange(uvicorn.Config(app, log_config=None, ws="none"), parts))


def statuses(answers):
    assert all(list(answer) == ["error"] for status, answer in answers if status != 200)
    return [status for status, _ in answers]


def posted(body, start=RESET, end=LAST):
    return start + b"Content-Length: %d\r\n" % len(body) + end + body


def test_headers_have_a_limit_that_bodies_and_earlier_requests_do_not_use_up(talk):
    within, beyond = (b"X: " + b"x" * size + b"\r\n" for size in (MAX_HEAD - 100, 3 * MAX_HEAD))
    assert statuses(talk(HEALTH + within + b"\r\n", posted(b" " * 3 * MAX_HEAD, RESET + within))) == [200, 200]
    assert statuses(talk(HEALTH + beyond + LAST)) == [431]
    assert statuses(talk(HEALTH + b"\r\n", HEALTH, within, within)) == [200, 431]
    assert statuses(talk(RESET + b"Transfer-Encoding: chunked\r\n\r\n0\r\n" + beyond)) == [431]
    assert statuses(talk(b"not HTTP\r\n\r\n")) == [400]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([], [408]),
        ([HEALTH, *[b"X: x\r\n"] * 30, LAST], [408]),
        ([RESET + b"Content-Length: 30\r\n" + LAST, *[b" "] * 30], [408]),
        ([HEALTH + b"\r\n", b"\r\n"], [200, 408]),
        ([HEALTH + b"Content-Length: 9\r\n\r\n", b"1"], [200]),
    ],
    ids=["silent", "slow headers", "slow body", "blank line", "answered early"],
)
def test_a_slow_client_is_sent_away(talk, monkeypatch, parts, expected):
    talk(HEALTH + LAST)  # the first request sets the app up
    monkeypatch.setattr("lomar.serving.http.connections.PATIENCE", 0.2)
    assert statuses(talk(*parts)) == expected


def test_the_servers_own_time_is_not_held_against_the_client(talk, monkeypatch):
    monkeypatch.setattr("lomar.serving.http.connections.PATIENCE", 0.2)
    monkeypatch.setattr("lomar.serving.http.queue.Queue.write", lambda *_: asyncio.sleep(0.3))
    assert statuses(talk(b"GET /ready HTTP/1.1\r\n" + LAST)) == [200]


@pytest.mark.parametrize("path", [b"a%2Fb/reset", b"a%2freset"])
def test_a_slash_in_a_streams_name_is_refused(talk, path):
    assert statuses(talk(posted(b"", b"POST /streams/%s HTTP/1.1\r\n" % path))) == [400]


def test_a_reset_of_far_too_many_items_is_refused_unparsed(talk, monkeypatch):
    monkeypatch.setattr("lomar.serving.http.bodies.parse_json", None)
    ((status, answer),) = talk(posted(json.dumps({"capacity": dict.fromkeys(range(110_000), 1)}).encode()))
    assert (status, "can have 4 items" in answer["error"]) == (400, True)
