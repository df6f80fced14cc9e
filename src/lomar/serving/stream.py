"""Answering JSON lines, one at a time."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from lomar.errors import InputError
from lomar.serving.matcher import Matcher
from lomar.text import listed

MAX_LINE = 2**24  # bytes
KEYS = {"weights", "expert", "id", "time", "reset", "capacity"}


def serve(matcher: Matcher, requests: IO[bytes], answers: IO[str], state: Path | None = None) -> None:
    """Answer each line. With `state`, a decision is on disk before it is answered.

    A kill between the two leaves a decision that was never heard: the client repeats its request with the
    same `id`, and gets the saved answer.
    """
    with _held(state):
        last = matcher.load_state(state) if state and state.exists() else None
        if state:
            matcher.save_state(state, last)  # a folder that cannot be written to fails now
        for number, line in enumerate(_lines(requests), 1):
            if line is not None and not line.strip():
                continue
            request: dict[str, Any] = {}
            try:
                request = _parsed(line, matcher)
                answer = _answer(matcher, request, last)
            except InputError as error:
                answer = {"error": str(error), "line": number} | ({"id": request["id"]} if "id" in request else {})
            else:
                last = {"request": request, "answer": answer}
                if state:
                    matcher.save_state(state, last)
            answers.write(json.dumps(answer) + "\n")
            answers.flush()


def _held(state: Path | None) -> contextlib.AbstractContextManager[Any]:
    try:
        return FileLock(f"{state}.lock").acquire(timeout=0) if state else contextlib.nullcontext()
    except Timeout as error:
        raise InputError(f"{state} is in use by another process.") from error


def _lines(requests: IO[bytes]) -> Iterator[bytes | None]:
    """Lines as they come; None for one that is too long to hold."""
    while line := requests.readline(MAX_LINE):
        too_long = False
        while len(line) == MAX_LINE and not line.endswith(b"\n"):
            line, too_long = requests.readline(MAX_LINE), True
        yield None if too_long else line


def _parsed(line: bytes | None, matcher: Matcher) -> dict[str, Any]:
    if line is None:
        raise InputError(f"The line is over the limit of {MAX_LINE:,} bytes.")
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        cause = str(error)
        if b"\0" in line:
            cause = "it looks like UTF-16; save the file as UTF-8"
        elif b"\r" in line.strip():
            cause = "it has a carriage return within it; end each line with a line feed"
        raise InputError(f"The line is not valid JSON in UTF-8: {cause}.") from error
    if isinstance(request, dict):
        # A key such as "id" or "weights" may also be an item's name.
        own_keys = any(not matcher.has_item(key) for key in request.keys() & KEYS)
        if own_keys or isinstance(request.get("weights"), list | dict) or request.get("reset") is True:
            return request
    return {"weights": request}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is given twice")
    return mapping


def _answer(matcher: Matcher, request: dict[str, Any], last: dict[str, Any] | None) -> dict[str, Any]:
    if request.keys() - KEYS or not request.keys() & {"weights", "reset"}:
        raise InputError(
            f'Expected {{"weights": ...}}, with id, time and expert if you like, and got {listed(list(request))}.'
        )
    if last and request.get("id") is not None and request["id"] == last["request"].get("id"):
        if request != last["request"]:
            raise InputError(f"The id {request['id']!r} was just used for a different request.")
        return last["answer"]
    answer = {"id": request["id"]} if "id" in request else {}
    if "reset" in request:
        if request["reset"] is not True or request.keys() - {"reset", "id", "capacity"}:
            raise InputError('Expected {"reset": true} on a line of its own, with id and capacity if you like.')
        matcher.reset(request.get("capacity"))
        return answer | {"reset": True}
    if "capacity" in request:
        raise InputError('A capacity goes with {"reset": true}, as it holds for a whole episode.')
    weights = request["weights"]  # null is no edge
    if isinstance(weights, dict):
        weights = {name: 0 if weight is None else weight for name, weight in weights.items()}
    elif isinstance(weights, list):
        weights = [0 if weight is None else weight for weight in weights]
    decision = matcher.step(weights, request.get("expert", ...), request.get("time"))
    totals = {"reward": matcher.reward, "expert_reward": matcher.expert_reward, "floor": matcher.floor}
    totals |= {"bank": matcher.bank} if matcher.switch.has_bank else {}
    return answer | {"arrival": matcher.arrivals} | vars(decision) | totals
