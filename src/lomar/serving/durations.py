"""Checking the durations of an arrival, where places come back."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lomar.errors import InputError, is_array
from lomar.matching.decision import Offer
from lomar.serving.arrivals import ArrivalReader
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Stamp
from lomar.timing.units import spoken


def with_durations(offer: Offer, read: ArrivalReader, duration: Any, stamp: Stamp | None, form: TimeForm) -> Offer:
    """`stamp` is when the arrival is decided, if it came with a time."""
    problem = read.problem
    if problem.d_min is None:
        if duration is not None:
            raise InputError(
                "A duration was given, but places do not come back here: train with durations, or give d_min."
            )
        return offer
    if stamp is None:
        raise InputError("Places come back, so each arrival needs a time, and this one has none that can be read.")
    if stamp.instant >= problem.until:
        cause = f"The time {stamp.written!s:.60} is not before until={problem.until:.15g}"
        raise InputError(f"{cause}. To begin a new episode, reset.")
    items = offer.items.tolist()
    given = _of_edges(items, read, duration)
    durations = [form.duration(own, stamp.unit) for own in given]
    for item, written, own in zip(items, given, durations, strict=True):
        if math.isnan(own):
            expected = "a number, or text such as '45 min'"
            cause = f"Item {problem.name(item)} has an edge, so it needs a duration, and has {written!r:.60}"
            raise InputError(f"{cause}: expected {expected}.")
        if own < read.d_min[item]:
            least = spoken(read.d_min[item], stamp.unit and form.unit)
            raise InputError(f"Item {problem.name(item)} has duration {written!s:.60}, below its d_min of {least}.")
    return Offer(offer.items, offer.weights, stamp.instant, durations)


def in_unit_of_times(durations: Any, form: TimeForm) -> Any:
    """One duration, a sequence or a mapping of them. What is no duration is left to be refused."""
    if isinstance(durations, Mapping):
        return {name: in_unit_of_times(own, form) for name, own in durations.items()}
    if (several := _as_sequence(durations)) is not None:
        return [in_unit_of_times(own, form) for own in several]
    return durations if math.isnan(read := form.duration(durations)) else read


def _of_edges(items: list[int], read: ArrivalReader, duration: Any) -> Sequence[Any]:
    """What was given for each of the `items`."""
    if type(duration) is float:
        return [duration] * len(items)
    if isinstance(duration, Mapping) or hasattr(duration, "iloc"):
        names = [read.problem.name(item) for item in items]
        if not (isinstance(duration, dict) and all(map(duration.__contains__, names))):
            duration = read.by_name(duration)
        if isinstance(duration, Mapping):
            return [duration.get(name) for name in names]
    if (values := _as_sequence(duration)) is None:
        return [duration[()] if isinstance(duration, np.ndarray) else duration] * len(items)
    if len(values) != read.problem.n_items:
        raise InputError(f"Expected duration as one number, or in the form of the weights, and got {duration!r:.60}.")
    return [values[item] for item in items]


def _as_sequence(values: Any) -> Any:
    """None for a single value. NumPy's spans of time stay what they are, as Python's cannot hold nanoseconds."""
    if is_array(values) and values.ndim:
        return values if isinstance(values, np.ndarray) and values.dtype.kind == "m" else values.tolist()
    return values if isinstance(values, Sequence) and not isinstance(values, str | bytes) else None
