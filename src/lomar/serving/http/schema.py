"""The OpenAPI schema. Requests are read by the code that `lomar match` uses, so FastAPI cannot tell their forms."""

from typing import Any

from lomar.matching.decision import REASONS
from lomar.matching.fields import FINITE, ON_ARRIVAL, Field
from lomar.matching.promise import DISPOSAL_MODES
from lomar.serving.http.bodies import MAX_EDGES, MAX_ID, MAX_NAME, MAX_WHOLE
from lomar.serving.terms import CHANGES

Schema = dict[str, Any]
PAGE = 100  # past episodes in an answer, unless a limit is given
ERRORS = {
    400: "The request is malformed, or does not fit the model's items, bounds or times",
    401: "The token is missing or wrong",
    403: "There is no token, and the request came from another site or under another host name",
    404: "There is no such stream, booking or route",
    405: "The route does not take this method",
    408: "The request did not come whole in time",
    409: "The id was used for another request, the booking is finished, or the episode or the model does not fit",
    413: "The body is too large",
    429: "There are too many streams",
    431: "The headers are too large",
    500: "Something unforeseen failed, and the server's log says what",
    503: "The journal cannot be written",
    507: "The journal cannot be written; send the request again later",
}


def _of(kind: str, about: str = "", **limits: Any) -> Schema:
    """`kind` is one JSON type, or several with spaces between them."""
    kinds = kind.split()
    return {"type": kinds if kinds[1:] else kind} | ({"description": about} if about else {}) | limits


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(of: Schema, about: str = "", **limits: Any) -> Schema:
    return _of("array", about, items=of, **limits)


def _record(required: Schema, optional: Schema | None = None) -> Schema:
    properties = required | (optional or {})
    return _of("object", properties=properties, required=list(required), additionalProperties=False)


def _given(field: Field) -> Schema:
    """That of an edge is one value for all, or has the form of the weights."""
    bounds = {"minimum": field.low, "maximum": field.high}
    limits = {key: bound for key, bound in bounds.items() if abs(bound) < FINITE}
    kinds = "boolean number null" if field.flag else "number null" if field.plain else "number string null"
    one = _of(kinds, field.about, **limits)
    return {"anyOf": [one, _list(one), _of("object", additionalProperties=one)]} if field.owner == "edge" else one


_ID = _of("string integer null", "A request that repeats an id gets its first answer", maxLength=MAX_ID)
_EPISODE = _of("integer null", "If the present episode is another, the answer is 409", minimum=0)
_WEIGHT = _of("number null", "Null is no edge, and so is 0 unless the model takes costs", minimum=0)
_IN_ORDER = f"For each of the model's bundles, or else of its items, if up to {MAX_EDGES:,}"
_WEIGHTS = [_list(_WEIGHT, _IN_ORDER, minItems=1), _ref("WeightsByName")]
_SIZE = _of("number", minimum=0)
_REWARDS = {
    "reward": _of("number", "Ours, in the episode"),
    "expert_reward": _of("number", "The expert's, on its own ledger"),
    "floor": _of("number", "The least reward that is promised, but for the shortfall"),
}
_BANK = {"bank": _of("number", "With which the episode began")}
_SHORTFALL = {"shortfall": _of("number null", "By how much events have weakened the promise; null if it has no bound")}
_TOTALS = {"arrivals": _of("integer")} | _REWARDS | _BANK | _SHORTFALL
_STREAM = {"episode": _of("integer")} | _TOTALS
_MODEL_ID = _of("string", "It differs between models, and between settings of one model")
_ARRIVAL_OPTIONS = {
    "id": _ID,
    **{name: _given(field) for name, field in ON_ARRIVAL.items()},
    "expert": _of("integer string null", "The expert's move, in place of its own; null is a skip", minimum=0),
    "force": _of("integer string null", "The item, or bundle, that a person chose", minimum=0),
    "episode": _EPISODE,
}
_EVENT_ID = {"event_id": _of("string integer null", "An event that repeats it gets its first answer", maxLength=MAX_ID)}
_EVENT_OPTIONS = _EVENT_ID | {"episode": _EPISODE}
_TIME = _given(ON_ARRIVAL["time"])
_END = _of("number string null", "In the form of the arrivals' times, or 'inf' while it is not known")
_REASON = {"reason": _of("string", "Why", enum=list(REASONS))}
_MARGIN = {"margin": _of("number null", "The reward to spare on the worst possible future; null if it has no bound")}
_MOVE = {
    "item": _of("integer null", "The position of the item, or of the bundle; null is a skip"),
    "name": _of("string null", "Its name"),
    "source": _of("string", "Who decided", enum=["policy", "expert", "skip", "person"]),
    "gain": _of("number", "The rise in our reward"),
}
_BOOKING = {
    "id": _ID,
    **_MOVE,
    **_REASON,
    "status": _of("string", enum=["booked", "ended", "skipped", "cancelled"]),
    "expert_item": _of("integer null", "The position of what the expert took"),
    "time": _of("number null", "When it was decided, in the unit of the times; a date is in seconds since 1970"),
    "end": _of("number null", "When our place comes back, if it does and that is known"),
    "expert_end": _of("number null", "Likewise the expert's"),
    "declined": _list(_of("integer"), "The positions of the items that refused it"),
}
_W_MAX = {"w_max": _of("number null", "Null is no bound. Where there are bundles, only they have bounds")}
_USES = _of("object", "The places that it uses of each item", additionalProperties=_of("integer", minimum=1))
_PROMISE = {name: _of("number") for name in ("rho", "slack", "carry", "credit")}
_CAPACITY = {"anyOf": [_SIZE, _list(_SIZE, minItems=1), _ref("CapacityByName"), _of("null")]}
_NEW_ITEMS = _of("boolean", "Whether the capacities may name items that the stream does not know yet")
SCHEMAS = {
    "WeightsByName": _of("object", "An item or bundle that is left out has no edge", additionalProperties=_WEIGHT),
    "CapacityByName": _of("object", "An item that is left out is absent", additionalProperties=_SIZE),
    "Arrival": _record({"weights": {"anyOf": _WEIGHTS}}, _ARRIVAL_OPTIONS),
    # An answer that an earlier release saved has no reason and no shortfall.
    "Decision": _record(
        {"arrival": _of("integer", "Its number in the episode, from 1")} | _MOVE | _MARGIN | _REWARDS,
        {"id": _ID} | _BANK | _REASON | _SHORTFALL,
    ),
    "Quote": _record({"quote": _of("boolean", const=True)} | _MOVE | _MARGIN | _REASON, {"id": _ID}),
    "Cancel": _record({}, {"time": _TIME} | _EVENT_OPTIONS),
    "End": _record({}, {"time": _END, "expert_time": _END} | _EVENT_OPTIONS),
    "Decline": _record(
        {},
        {
            "item": _of("integer string null", "The one that refuses; by default ours", minimum=0),
            "expert": _ARRIVAL_OPTIONS["expert"],
            **_EVENT_OPTIONS,
        },
    ),
    "Reassign": _record({"item": _of("integer string null", "Null drops our match", minimum=0)}, _EVENT_OPTIONS),
    "Booking": _record(_BOOKING | _STREAM, _EVENT_ID),
    "DecidedAgain": _record(_BOOKING | _MARGIN | _STREAM, _EVENT_ID),
    "ChangesByName": _of("object", "An item that is left out stays as it is", additionalProperties=_SIZE),
    "Capacity": _record(
        {"capacity": {"anyOf": [_SIZE, _list(_SIZE, minItems=1), _ref("ChangesByName")]}},
        {"new_items": _NEW_ITEMS} | _EVENT_OPTIONS,
    ),
    "CapacitySet": _record({"capacity": _ref("ChangesByName")} | _STREAM, _EVENT_ID),
    "Reset": _record(
        {},
        {
            "id": _ID,
            "capacity": _CAPACITY,
            "new_items": _NEW_ITEMS,
            "keep_running": _of("boolean null", "Whether jobs run on; by default, as the model was trained"),
            "reset": _of("boolean", const=True),
        },
    ),
    "ResetDone": _record({"reset": _of("boolean")}, {"id": _ID}),
    "Close": _record({}, {"episode": _EPISODE}),
    "Reload": _record({}, {"accept": _list(_of("string", enum=list(CHANGES)), "What the new model may change")}),
    "Stream": _record(_STREAM),
    "OpenStream": _record({"name": _of("string"), "episode": _of("integer"), "model": _MODEL_ID} | _TOTALS),
    "Streams": _record({"streams": _list(_ref("OpenStream")), "closed": _list(_of("string"))}),
    "ItemRoom": _record({"name": _of("string"), "capacity": _SIZE, "room": _SIZE}),
    "Room": _record({"episode": _of("integer"), "model": _MODEL_ID, "items": _list(_ref("ItemRoom"))}),
    "PastEpisode": _record(
        {"episode": _of("integer"), "day": _of("string", format="date"), "model": _MODEL_ID, "pruned": _of("boolean")},
        _TOTALS | {"next_bank": _of("number", "What it left in the bank; a debt is below 0")},
    ),
    "PastEpisodes": _record({"episodes": _list(_ref("PastEpisode"), "The latest first")}),
    "Item": _record({"name": _of("string"), "capacity": _SIZE} | _W_MAX),
    "Bundle": _record({"name": _of("string"), "uses": _USES} | _W_MAX),
    "Promise": _record(
        _PROMISE | {"disposal": _of("string", enum=list(DISPOSAL_MODES))},
        {"unserved_cost": _of("number", "If it is there, arrivals give costs")},
    ),
    "Model": _record(
        {
            "id": _MODEL_ID,
            "expert": _of("string"),
            "rule": _of("string null", "That the expert Best stands for"),
            "promise": _ref("Promise"),
            "times": _of("object", "Whether arrivals give durations, and the units and the zone that they are read in"),
            "items": _list(_ref("Item"), "In the order of their positions"),
            "n_arrivals": _of("integer null", "In a usual episode"),
            "clock": _of("boolean", "Whether it reads the times of arrivals"),
            "waiting": _list(_of("string"), "The streams whose present episodes have an earlier model"),
        },
        {
            "bundles": _list(_ref("Bundle"), "If it has any, weights and moves are by bundle, in this order"),
            "until": _of("string", "If its episodes have an end, the time from which arrivals are refused"),
        },
    ),
    "Health": _record({"status": _of("string", enum=["ok"])}),
    "Error": _record({"error": _of("string")}, {"id": _ID}),
}
ARRIVAL = {"anyOf": [_ref("Arrival"), *_WEIGHTS]}
NAME = {
    "name": "name",
    "in": "path",
    "required": True,
    "description": "The stream's: printable characters, with no / and no spaces around them",
    "schema": _of("string", minLength=1, maxLength=MAX_NAME),
}
ID = {
    "name": "id",
    "in": "path",
    "required": True,
    "description": "The arrival's, percent-encoded. 7 finds the string, or else the number",
    "schema": _of("string", minLength=1, maxLength=MAX_ID),
}
PAGING = [
    {"name": name, "in": "query", "description": about, "schema": _of("integer", minimum=0, maximum=MAX_WHOLE)}
    for name, about in {"limit": f"The most to give; {PAGE}", "before": "Only those with lower numbers"}.items()
]


def required(name: str) -> Schema:
    """A body that may not be left out."""
    return _ref(name)


def operation(
    answer: str | None, *errors: int, parameters: Any = (), body: Schema | str | None = None, example: Any = None
) -> Schema:
    """An `answer` or a `body` is the name of a schema; no answer is plain text. A body that has a name is optional."""
    content = _json(_ref(answer)) if answer else {"text/plain": {"schema": _of("string")}}
    responses = {"200": {"description": "Done", "content": content}}
    for status in sorted(errors):
        responses[str(status)] = {"description": ERRORS[status], "content": _json(_ref("Error"))}
    described: Schema = {"parameters": list(parameters), "responses": responses}
    if body:
        given = _json(_ref(body) if isinstance(body, str) else body, example=example)
        described["requestBody"] = {"required": not isinstance(body, str), "content": given}
    return described


def _json(schema: Schema, **more: Any) -> Schema:
    return {"application/json": {"schema": schema} | more}
