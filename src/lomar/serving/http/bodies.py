"""Reading and checking what an HTTP request holds."""

import asyncio
from collections.abc import Collection
from typing import Any

import numpy as np
from fastapi import Request
from starlette.convertors import PathConvertor
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from lomar.errors import InputError, refuse
from lomar.serving.event_requests import PathId
from lomar.serving.requests import EVENTS, KINDS, RESET_KEYS, Routed, parse_json

MAX_BODY, MAX_RESET_BODY = 2**20, 2**24  # bytes; a reset may list every item
MAX_EDGES = 10_000  # weights in an arrival
QUICK_VALUES = 100_000  # so many JSON values are parsed in a moment
MAX_NAME, MAX_ID = 128, 256  # characters
MAX_WHOLE = 2**53  # in a query


class TooLargeError(InputError):
    pass


class AnyText(PathConvertor):
    """The part of a route that is an id. It is found once the path is decoded, and so may hold any character."""

    regex = "(?s:.+)"


def id_in(request: Request) -> PathId:
    """Its slashes must have come encoded, or the id a%2Fcancel could be taken for a cancellation of a."""
    key = request.path_params["id"]
    if request.scope["path"].count("/") - key.count("/") != request.scope["raw_path"].count(b"/"):
        raise HTTPException(404)
    return PathId(_with_checked_id({"id": key})["id"])


def name_in(request: Request) -> str:
    name = request.path_params["name"]
    if len(name) > MAX_NAME or not name.isprintable() or name != name.strip() or "\ufffd" in name:
        raise InputError(f"A stream's name is 1 to {MAX_NAME} printable characters, with no spaces around them.")
    return name


def numbers_in(request: Request, keys: Collection[str]) -> dict[str, int]:
    """The query's, which may have only these `keys`, each once."""
    numbers = {}
    for key, text in request.query_params.multi_items():
        valid = text.isascii() and text.isdigit() and len(text) < 20 and int(text) <= MAX_WHOLE
        if key not in keys or key in numbers or not valid:
            refuse(key[:40], text[:40], f"a whole number of at least 0 for {' or '.join(keys)}, once")
        numbers[key] = int(text)
    return numbers


async def arrival_in(request: Request) -> Any:
    value = parse_json(await _body(request, MAX_BODY))
    wrapped = isinstance(value, dict) and isinstance(value.get("weights"), list | dict)
    if isinstance(weights := value["weights"] if wrapped else value, list | dict) and len(weights) > MAX_EDGES:
        raise TooLargeError(f"An arrival may have {MAX_EDGES:,} weights: name only the items that have an edge.")
    if isinstance(value, dict) and value.get("reset") is True:
        raise InputError("A reset has a route of its own: POST /streams/NAME/reset.")
    if wrapped and "quote" in value:
        raise InputError("A quote has a route of its own, POST /streams/NAME/quote, and needs no such key there.")
    if not wrapped and isinstance(value, dict) and value.keys() & KINDS:  # as a line, it might be an event
        return {"weights": value}
    return _with_checked_id(value) if wrapped else value


async def event_in(request: Request, kind: str) -> Routed:
    """As the line that tells of the same event."""
    if kind != "capacity":
        return Routed({kind: id_in(request)} | await options_in(request, EVENTS[kind]))
    if kind not in (given := await options_in(request, [kind, *EVENTS[kind]])):
        raise InputError('Expected {"capacity": ...}: a number, one for each item, or an object with some by name.')
    return Routed(given)


async def options_in(request: Request, keys: Collection[str]) -> dict[str, Any]:
    """An object with some of these `keys`, or no body at all."""
    return _options(await _body(request, MAX_BODY), keys)


async def reset_in(request: Request, most_items: int) -> dict[str, Any]:
    """One that lists far more than `most_items` is refused unparsed, as no thread can run beside Python's parser."""
    body = await _body(request, MAX_RESET_BODY)
    most = max(most_items + len(RESET_KEYS), QUICK_VALUES)
    if len(body) > most and (count := await asyncio.to_thread(_count_values, body)) > most:
        limit = f"a stream of this server can have {most_items:,} items"
        raise InputError(f"The reset lists about {count:,} values, and {limit}: it names unknown items, or too many.")
    given = _options(body, RESET_KEYS)
    if given.setdefault("reset", True) is not True:
        refuse("reset", f"{given['reset']!r:.60}", "true, or no such key")
    return given


def is_id(key: Any) -> bool:
    return type(key) in (str, int, type(None)) and len(str(key)) <= MAX_ID


async def _body(request: Request, limit: int) -> bytes:
    """A body that is too large is refused before it has all come."""
    body = bytearray()
    too_large = f"The body is over the limit of {limit:,} bytes."
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLargeError(too_large)
    try:
        async for part in request.stream():
            body += part
            if len(body) > limit:
                raise TooLargeError(too_large)
    except ClientDisconnect as error:
        raise InputError("The body did not come whole.") from error
    return bytes(body)


def _options(body: bytes, keys: Collection[str]) -> dict[str, Any]:
    if not isinstance(given := parse_json(body) if body.strip() else {}, dict) or not given.keys() <= set(keys):
        raise InputError(f"Expected no body, or an object with {', '.join(sorted(keys))} if you like.")
    return _with_checked_id(given)


def _count_values(text: bytes) -> int:
    """Within JSON's objects and lists. Each comes after a comma or an opening bracket that is not in a string."""
    codes = np.frombuffer(text.replace(rb"\\", b"").replace(rb"\"", b""), np.uint8)
    in_string = np.logical_xor.accumulate(codes == ord('"'))
    return sum(int(np.count_nonzero((codes == mark) & ~in_string)) for mark in b",[{")


def _with_checked_id(request: dict[str, Any]) -> dict[str, Any]:
    if not (is_id(request.get("id")) and is_id(request.get("event_id"))):
        raise InputError(f"An id is a whole number or a string, of at most {MAX_ID} characters.")
    return request
