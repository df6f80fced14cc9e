"""The JSON requests that tell of an event, or ask about a booking, and their answers."""

from typing import Any

from lomar.serving.bookings import Booking, UnknownIdError
from lomar.serving.events import Cancellation, CapacityChange, Ending, Event, Outcome, Reassignment, Refusal
from lomar.serving.matcher import Matcher
from lomar.serving.requests import TOTALS, Answer, ConflictError, Request, key_of, kind_of


class PathId(str):
    """An id in the path of a URL, which cannot tell the string "7" from the number 7."""

    def found_in(self, matcher: Matcher) -> str | int:
        """The string comes first."""
        text = str(self)
        is_number = text.removeprefix("-").isdecimal() and str(int(text)) == text
        return int(text) if is_number and not booking_in(matcher, text) and booking_in(matcher, int(text)) else text


def with_its_id(request: Request, matcher: Matcher) -> Request:
    """With the booking's own id in place of one from a path."""
    kind = kind_of(request)
    return request | {kind: key.found_in(matcher)} if isinstance(key := request[kind], PathId) else request


def booking_in(matcher: Matcher, key: Any) -> Booking | None:
    try:
        return None if key is None else matcher.booking(key_of(key))
    except UnknownIdError:
        return None


def event_of(request: Request, answer: Answer | None = None) -> Event:
    """With the `answer` that it got, nobody will be asked again."""
    kind = kind_of(request)
    if kind == "capacity":
        return CapacityChange(request[kind], request.get("new_items", False))
    key = key_of(request[kind])
    if kind == "cancel":
        return Cancellation(key, request.get("time"))
    if kind == "end":
        return Ending(key, request.get("time"), request.get("expert_time"))
    if kind == "reassign":
        return Reassignment(key, request["item"])
    recorded = Outcome(*(answer[name] for name in Outcome._fields)) if answer else None
    return Refusal(key, request.get("item"), request.get("expert", ...), recorded=recorded)


def tell(matcher: Matcher, request: Request) -> tuple[Answer, bool]:
    """Carry out an event. Return its answer, and whether it changed anything."""
    changes = matcher.changes
    result = matcher.apply(event := event_of(request))
    answer = {"event_id": request["event_id"]} if "event_id" in request else {}
    if isinstance(event, CapacityChange):
        answer |= {"capacity": _by_name(matcher, event.capacity)} | totals(matcher)
    else:
        answer |= look_up(matcher, request)
    if isinstance(event, Refusal):
        answer["margin"] = result.margin
    return answer, matcher.changes > changes


def look_up(matcher: Matcher, request: Request) -> Answer:
    """The booking that the request is about."""
    key = request[kind_of(request)]
    booking = matcher.booking(key_of(key))
    return booking._asdict() | {"id": key, "declined": list(booking.declined)} | totals(matcher)


def totals(matcher: Matcher) -> Answer:
    return {figure: getattr(matcher, figure) for figure in ("episode", *TOTALS)}


def repeated_event(request: Request, first: Request, answer: Answer) -> Answer:
    """The `answer` that the `first` event with this `event_id` got, if it was the same event."""
    kind = kind_of(request)
    if isinstance(request[kind], PathId) and kind in first:
        first = first | {kind: str(first[kind])}
    if request != first:
        raise ConflictError(f"The event_id {request['event_id']!r:.80} was used for a different event.")
    return answer


def _by_name(matcher: Matcher, capacity: Any) -> dict[str, float]:
    """The capacities that an event has just set."""
    return capacity if isinstance(capacity, dict) else dict(zip(matcher.item_names, matcher.capacity, strict=True))
