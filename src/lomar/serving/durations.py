"""Checking the durations of an arrival, where places come back."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from lomar.data.ending import setting_of
from lomar.errors import InputError
from lomar.matching.fields import DURATION
from lomar.serving.arrivals import ArrivalReader
from lomar.serving.forms import as_sequence
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Stamp
from lomar.timing.units import spoken


def checked_durations(
    of_edges: np.ndarray, read: ArrivalReader, duration: Any, stamp: Stamp | None, form: TimeForm
) -> tuple[float, list[float]]:
    """The time at which the arrival is decided, and the duration of each edge. `of_edges` are their items."""
    problem = read.problem
    if stamp is None:
        raise InputError("Places come back, so each arrival needs a time, and this one has none that can be read.")
    if stamp.instant >= problem.until and not problem.daily_end:  # which was checked as the time was read
        refuse_past_the_end(stamp, setting_of(problem, form))
    if type(duration) is float and (own := form.duration(duration, stamp.unit)) >= read.longest_d_min:
        return stamp.instant, [own] * len(of_edges)  # the usual case, which needs no look at each item
    items = of_edges.tolist()
    given = read.of_edges(DURATION, items, duration)
    durations = [form.duration(own, stamp.unit) for own in given]
    for item, written, own in zip(items, given, durations, strict=True):
        if math.isnan(own):
            expected = "a number, or text such as '45 min'"
            cause = f"Item {problem.name(item)} has an edge, so it needs a duration, and has {written!r:.60}"
            raise InputError(f"{cause}: expected {expected}.")
        if own < read.d_min[item]:
            least = spoken(read.d_min[item], stamp.unit and form.unit)
            raise InputError(f"Item {problem.name(item)} has duration {written!s:.60}, below its d_min of {least}.")
    return stamp.instant, durations


def refuse_past_the_end(stamp: Stamp, until: str) -> NoReturn:
    raise InputError(
        f"The time {stamp.written!s:.60} is not before until={until}, when this episode ends. "
        "If the arrival belongs to the next episode, reset first."
    )


def refuse_duration() -> NoReturn:
    raise InputError("A duration was given, but places do not come back here: train with durations, or give d_min.")


def in_unit_of_times(durations: Any, form: TimeForm) -> Any:
    """One duration, a sequence or a mapping of them. What is no duration is left to be refused."""
    if isinstance(durations, Mapping):
        return {name: in_unit_of_times(own, form) for name, own in durations.items()}
    if (several := as_sequence(durations)) is not None:
        return [in_unit_of_times(own, form) for own in several]
    return durations if math.isnan(read := form.duration(durations)) else read
