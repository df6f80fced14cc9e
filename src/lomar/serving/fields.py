"""Checking the optional fields that an arrival comes with."""

from collections.abc import Mapping
from typing import Any

from lomar.matching.decision import ArrivalEdges
from lomar.matching.fields import DURATION, ON_ARRIVAL, TIME, Field
from lomar.serving.arrivals import ArrivalReader
from lomar.serving.durations import checked_durations, refuse_duration
from lomar.serving.forms import made
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Stamp


def with_fields(
    edges: ArrivalEdges, read: ArrivalReader, given: Mapping[str, Any], stamp: Stamp | None, form: TimeForm
) -> ArrivalEdges:
    """`stamp` is when the arrival is decided, if it came with a time."""
    duration = given.get(DURATION.name)
    fields = {} if duration is not None and len(given) == 1 else _plain_fields(given, edges.items.tolist(), read)
    if read.timed:
        fields[TIME.name], fields[DURATION.name] = checked_durations(edges.items, read, duration, stamp, form)
    elif duration is not None:
        refuse_duration()
    return made(ArrivalEdges, (edges.items, edges.weights, fields))


def _plain_fields(given: Mapping[str, Any], items: list[int], read: ArrivalReader) -> dict[str, Any]:
    fields = {}
    for name, value in given.items():
        if name not in ON_ARRIVAL:
            raise TypeError(f"An arrival has no field {name!r}: it may have {', '.join(ON_ARRIVAL)}.")
        if ON_ARRIVAL[name].plain and value is not None:
            fields[name] = _checked(ON_ARRIVAL[name], value, items, read)
    return fields


def _checked(field: Field, value: Any, items: list[int], read: ArrivalReader) -> float | list[float]:
    """A plain field's number, or one for each of the `items`."""
    if field.owner == "arrival":
        return field.checked(field.name, value)
    pairs = zip(items, read.of_edges(field, items, value), strict=True)
    return [field.checked(f"{field.name}[{read.problem.name(item)}]", own) for item, own in pairs]
