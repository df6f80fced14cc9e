"""The JSON requests that `lomar-match -` and `lomar-serve` take, and their answers."""

import json
from typing import Any

from lomar.errors import InputError
from lomar.serving.matcher import Matcher
from lomar.text import listed

ARRIVAL_KEYS, RESET_KEYS = {"weights", "expert", "id", "time"}, {"reset", "id", "capacity"}
Request = dict[str, Any]
Answer = dict[str, Any]


class ConflictError(InputError):
    """An id that was used for another request."""


def parse_json(text: bytes) -> Any:
    try:
        return _decoder.decode(text.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        cause = str(error)
        if b"\0" in text:
            cause = "it looks like UTF-16; save it as UTF-8"
        elif "Extra data" in cause and b"\r" in text.strip():
            cause = "it has a carriage return within it; end each line with a line feed"
        raise InputError(f"The request is not valid JSON in UTF-8: {cause}.") from error


def as_request(value: Any, matcher: Matcher) -> Request:
    """Bare weights become {"weights": ...}. A key such as "id" or "weights" may also be an item's name."""
    if isinstance(value, dict):
        if isinstance(value.get("weights"), list | dict) or value.get("reset") is True:
            return value
        if not all(map(matcher.has_item, value.keys() & (ARRIVAL_KEYS | RESET_KEYS))):
            return value
    return {"weights": value}


def check_request(request: Request) -> None:
    if "reset" in request:
        if request["reset"] is not True or request.keys() - RESET_KEYS:
            raise InputError('Expected {"reset": true} on its own, with id and capacity if you like.')
    elif "weights" not in request or request.keys() - ARRIVAL_KEYS:
        found = listed([key[:40] for key in request])
        raise InputError(f'Expected {{"weights": ...}}, with id, time and expert if you like, and got {found}.')
    elif isinstance(request.get("time"), list | dict | bool):
        raise InputError("A time is a number or a string, as in the log.")


def weights_of(request: Request) -> Any:
    """With 0 for null."""
    weights = request["weights"]
    if isinstance(weights, dict) and None in weights.values():
        return {name: 0 if weight is None else weight for name, weight in weights.items()}
    if isinstance(weights, list) and None in weights:
        return [0 if weight is None else weight for weight in weights]
    return weights


def decide(matcher: Matcher, request: Request) -> Answer:
    decision = matcher.step(weights_of(request), request.get("expert", ...), request.get("time"))
    totals = {"reward": matcher.reward, "expert_reward": matcher.expert_reward, "floor": matcher.floor}
    totals |= {"bank": matcher.bank} if matcher.promise.has_bank else {}
    return echo(request) | {"arrival": matcher.arrivals} | vars(decision) | totals


def echo(request: Request) -> Answer:
    return {"id": request["id"]} if "id" in request else {}


def repeated(request: Request, first: Request, answer: Answer) -> Answer:
    """The `answer` that the `first` request with this id got, if it was the same request."""
    if request != first:
        raise ConflictError(f"The id {request['id']!r:.80} was used for a different request.")
    return answer


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is given twice")
    return mapping


_decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
