"""The JSON requests that `lomar-match -` and `lomar-serve` take, and their answers."""

import json
import re
from typing import Any

from lomar.errors import InputError
from lomar.matching.fields import ON_ARRIVAL, TIME
from lomar.serving.events import Id, NewArrival, RecordedArrival, Reset
from lomar.serving.matcher import Matcher
from lomar.text import listed

ARRIVAL_OPTIONS = ("id", *ON_ARRIVAL, "expert", "episode")
ARRIVAL_KEYS = {"weights", *ARRIVAL_OPTIONS}
FIELD_KEYS = tuple(name for name in ON_ARRIVAL if name != TIME.name)  # an event holds its time apart
RESET_KEYS = {"reset", "id", "capacity", "new_items"}
MAX_WEIGHT = 1e18  # so that sums and squares stay finite, also in training
SURROGATE = re.compile("[\ud800-\udfff]")  # JSON can spell half a character, and no file can hold it
Request = dict[str, Any]
Answer = dict[str, Any]


class ConflictError(InputError):
    """A request that is well formed, but does not fit what came before it."""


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
            raise InputError('Expected {"reset": true} on its own, with id, capacity and new_items if you like.')
        if not isinstance(request.get("new_items", False), bool):
            raise InputError("new_items is true or false: whether the capacities may name items that are new.")
        if isinstance(capacity := request.get("capacity"), dict):
            for name in (name for name in capacity if not name or name != name.strip() or SURROGATE.search(name)):
                raise InputError(f"{name!a:.60} cannot name an item: expected valid text with no spaces around it.")
    elif "weights" not in request or request.keys() - ARRIVAL_KEYS:
        found = listed([key[:40] for key in request])
        options = f"{', '.join(ARRIVAL_OPTIONS[:-1])} and {ARRIVAL_OPTIONS[-1]}"
        raise InputError(f'Expected {{"weights": ...}}, with {options} if you like, and got {found}.')
    elif isinstance(request.get("time"), list | dict | bool):
        raise InputError("A time is a number or a string, as in the log.")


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
    return NewArrival(weights, request.get(TIME.name), fields, _id_of(request), request.get("expert", ...))


def record_of(request: Request, answer: Answer, expert_move: int | None, costs: bool) -> RecordedArrival:
    """From what the journal keeps of an arrival."""
    return RecordedArrival(arrival_of(request, costs), answer["item"], expert_move)


def reset_of(request: Request) -> Reset:
    return Reset(request.get("capacity"), request.get("new_items", False))


def _id_of(request: Request) -> Id | None:
    """A line's id may be any JSON value. One that is no string or whole number goes by its JSON text."""
    key = request.get("id")
    return key if key is None or type(key) in (str, int) else json.dumps(key, sort_keys=True)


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
    if (edges := edges or edge_weights(matcher, request)) and max(edges) > MAX_WEIGHT:
        raise InputError(f"A weight is over the limit of {MAX_WEIGHT:g}: expected a finite one, in a larger unit.")
    decision = matcher.apply(arrival_of(request, bool(matcher.unserved_cost)))
    totals = {"reward": matcher.reward, "expert_reward": matcher.expert_reward, "floor": matcher.floor}
    totals |= {"bank": matcher.bank} if matcher.promise.has_bank else {}
    return echo(request) | {"arrival": matcher.arrivals} | vars(decision) | totals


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
