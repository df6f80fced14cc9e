"""The JSON requests that `lomar match -` and `lomar serve` take, and their answers."""

import json
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from lomar.errors import InputError
from lomar.matching.fields import ON_ARRIVAL, TIME
from lomar.serving.events import Id, NewArrival, RecordedArrival, Reset
from lomar.serving.matcher import Matcher
from lomar.text import listed

ARRIVAL_OPTIONS = ("id", *ON_ARRIVAL, "expert", "force", "episode")
ARRIVAL_KEYS = {"weights", *ARRIVAL_OPTIONS}
FIELD_KEYS = tuple(name for name in ON_ARRIVAL if name != TIME.name)  # an event holds its time apart
RESET_KEYS = {"reset", "id", "capacity", "new_items", "keep_running"}
# By the key that makes a line an event, the others that it may have. All but "capacity" hold the id of a booking.
EVENTS = {
    "cancel": ("time", "event_id", "episode"),
    "end": ("time", "expert_time", "event_id", "episode"),
    "decline": ("item", "expert", "event_id", "episode"),
    "reassign": ("item", "event_id", "episode"),
    "capacity": ("new_items", "event_id", "episode"),
}
OPTIONS = EVENTS | {"booking": ("episode",)}
KINDS = {"quote", *OPTIONS}  # besides arrivals and resets
KEYS = ARRIVAL_KEYS.union(RESET_KEYS, KINDS, *OPTIONS.values())
TOTALS = ("arrivals", "reward", "expert_reward", "floor", "bank", "shortfall")
MAX_WEIGHT = 1e18  # so that sums and squares stay finite, also in training
SURROGATE = re.compile("[\ud800-\udfff]")  # JSON can spell half a character, and no file can hold it
Request = dict[str, Any]
Answer = dict[str, Any]


class ConflictError(InputError):
    """A request that is well formed, but does not fit what came before it."""


class Routed(dict[str, Any]):
    """A request whose route told its kind, so that it is never taken for bare weights."""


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
    """Bare weights become {"weights": ...}. A key such as "id" or "weights" may also name an item or a bundle."""
    if isinstance(value, dict):
        if isinstance(value.get("weights"), list | dict) or value.get("reset") is True or isinstance(value, Routed):
            return value
        if not all(map(matcher.has_choice, value.keys() & KEYS)):
            return value
        if any(isinstance(value[kind], str | list | dict) for kind in value.keys() & KINDS):  # which no weight is
            return value
    return {"weights": value}


def kind_of(request: Request) -> str:
    """It is "reset", "arrival", or one of `KINDS`."""
    if "reset" in request:
        return "reset"
    if "weights" in request:
        return "quote" if "quote" in request else "arrival"
    return next((kind for kind in OPTIONS if kind in request), "arrival")


def check_request(request: Request) -> None:
    kind = kind_of(request)
    if kind == "reset":
        _check_reset(request)
    elif kind in OPTIONS:
        _check_event(kind, request)
    elif kind == "quote" and request["quote"] is not True:
        raise InputError('Expected {"quote": true} beside the weights.')
    elif "weights" not in request or request.keys() - ARRIVAL_KEYS - {"quote"}:
        _refuse_keys("weights", ARRIVAL_OPTIONS, request)
    if isinstance(request.get("time"), list | dict | bool) or isinstance(
        request.get("expert_time"), list | dict | bool
    ):
        raise InputError("A time is a number or a string, as in the log.")


def _check_reset(request: Request) -> None:
    if request["reset"] is not True or request.keys() - RESET_KEYS:
        options = "id, capacity, new_items and keep_running"
        raise InputError(f'Expected {{"reset": true}} on its own, with {options} if you like.')
    if not isinstance(request.get("keep_running"), bool | None):
        raise InputError("keep_running is true or false: whether jobs that have not ended go on into the next episode.")
    _check_capacity(request)


def _check_event(kind: str, request: Request) -> None:
    if request.keys() - {kind, *OPTIONS[kind]}:
        _refuse_keys(kind, OPTIONS[kind], request)
    if type(request.get("event_id")) not in (str, int, type(None)):
        raise InputError("An event_id is a whole number or a string.")
    if kind == "reassign" and "item" not in request:
        raise InputError("A reassignment needs its item: a name, a position, or null for none.")
    _check_capacity(request)


def _check_capacity(request: Request) -> None:
    if not isinstance(request.get("new_items", False), bool):
        raise InputError("new_items is true or false: whether the capacities may name items that are new.")
    if isinstance(capacity := request.get("capacity"), dict):
        for name in (name for name in capacity if not name or name != name.strip() or SURROGATE.search(name)):
            raise InputError(f"{name!a:.60} cannot name an item: expected valid text with no spaces around it.")


def _refuse_keys(needed: str, options: Sequence[str], request: Request) -> NoReturn:
    found = listed([key[:40] for key in request])
    allowed = " and ".join(filter(None, [", ".join(options[:-1]), options[-1]]))
    raise InputError(f'Expected {{"{needed}": ...}}, with {allowed} if you like, and got {found}.')


def check_episode(request: Request, present: int) -> None:
    if (named := request.get("episode")) is None:
        return
    if type(named) not in (int, float) or named < 0 or named % 1:
        raise InputError("An episode is a whole number of at least 0, as the stream gives it.")
    if named != present:
        raise ConflictError(f"Episode {named} {'is over' if named < present else 'has not begun'}: this is {present}.")


def arrival_of(request: Request, costs: bool) -> NewArrival:
    """With `costs`, its weights are costs."""
    fields = {name: request[name] for name in FIELD_KEYS if request.get(name) is not None}
    weights = _weights_of(request, costs)
    key = None if request.get("id") is None else key_of(request["id"])
    expert = request.get("expert", ...)
    return NewArrival(weights, request.get(TIME.name), fields, key, expert, ..., request.get("force"))


def record_of(request: Request, answer: Answer, expert_move: int | None, costs: bool) -> RecordedArrival:
    """From what the journal keeps of an arrival."""
    return RecordedArrival(
        arrival_of(request, costs), answer["item"], expert_move, answer["source"], answer.get("reason", "")
    )


def reset_of(request: Request) -> Reset:
    return Reset(request.get("capacity"), request.get("new_items", False), request.get("keep_running"))


def key_of(given: Any) -> Id:
    """A line's id may be any JSON value. One that is no string or whole number goes by its JSON text."""
    return given if type(given) in (str, int) else json.dumps(given, sort_keys=True)


def _weights_of(request: Request, costs: bool) -> Any:
    """With 0 for null, unless they are `costs`, among which 0 is an edge."""
    weights = request["weights"]
    if not costs and isinstance(weights, dict) and None in weights.values():
        return {name: 0 if weight is None else weight for name, weight in weights.items()}
    if not costs and isinstance(weights, list) and None in weights:
        return [0 if weight is None else weight for weight in weights]
    return weights


def edge_weights(matcher: Matcher, request: Request) -> list[float]:
    """What its edges are worth, in any order. Whatever is no weight is left for the matcher to refuse."""
    weights = request["weights"]
    cost = matcher.unserved_cost
    values = weights.values() if isinstance(weights, dict) else weights if isinstance(weights, list) else ()
    if cost:
        return [cost - own for own in values if type(own) in (float, int) and 0 <= own < cost]
    return [own for own in values if own and type(own) in (float, int)]


def decide(matcher: Matcher, request: Request, edges: list[float] | None = None) -> Answer:
    """`edges` are the request's `edge_weights`, if the caller has them."""
    _check_weights(edges or edge_weights(matcher, request))
    decision = matcher.apply(arrival_of(request, bool(matcher.unserved_cost)))
    totals = {"reward": matcher.reward, "expert_reward": matcher.expert_reward, "floor": matcher.floor}
    totals |= {"bank": matcher.bank} if matcher.promise.has_bank else {}
    totals["shortfall"] = matcher.shortfall
    return echo(request) | {"arrival": matcher.arrivals} | vars(decision) | totals


def quote(matcher: Matcher, request: Request) -> Answer:
    """The decision that the request would get. Nothing is booked."""
    _check_weights(edge_weights(matcher, request))
    asked = arrival_of(request, bool(matcher.unserved_cost))
    decision = matcher.quote(asked.weights, asked.expert, asked.time, force=asked.force, **asked.fields)
    return echo(request) | {"quote": True} | vars(decision)


def _check_weights(edges: list[float]) -> None:
    if edges and max(edges) > MAX_WEIGHT:
        raise InputError(f"A weight is over the limit of {MAX_WEIGHT:g}: expected a finite one, in a larger unit.")


def echo(request: Request) -> Answer:
    return {"id": request["id"]} if "id" in request else {}


def repeated(request: Request, first: Request, answer: Answer) -> Answer:
    """The `answer` that the `first` request with this id got, if it was the same request."""
    if request != first:
        raise reused_id(request)
    return answer


def reused_id(request: Request) -> ConflictError:
    return ConflictError(f"The id {request['id']!r:.80} was used for a different request.")


def reset_answer(request: Request) -> Answer:
    return echo(request) | {"reset": True}


def as_json(answer: Any) -> str:
    """With null for a number that is not finite, as JSON has none."""
    try:
        return _encoder.encode(answer)
    except ValueError:
        return json.dumps(json.loads(json.dumps(answer), parse_constant=lambda _: None))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is given twice")
    return mapping


_encoder = json.JSONEncoder(allow_nan=False)
_decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
