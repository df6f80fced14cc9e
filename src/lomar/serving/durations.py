"""Checking the time and the durations of an arrival, where places come back."""

import datetime
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from lomar.errors import InputError, is_number
from lomar.matching.decision import Offer
from lomar.serving.arrivals import ArrivalReader


def with_durations(offer: Offer, read: ArrivalReader, duration: Any, time: float | None, last: float) -> Offer:
    """`last` is the time of the episode's last arrival."""
    problem = read.problem
    if problem.d_min is None:
        if duration is not None:
            raise InputError(
                "A duration was given, but places do not come back here: train with durations, or give d_min."
            )
        return offer
    if not (is_number(time) and math.isfinite(time)):  # type: ignore[arg-type]
        raise InputError(f"Places come back, so each arrival needs a time, and this one has {time!r}.")
    assert time is not None
    if not last <= time < problem.until:
        limit = f"before the last arrival's, {last:.15g}" if time < last else f"not before until={problem.until:.15g}"
        raise InputError(f"The time {time:.15g} is {limit}. To begin a new episode, reset.")
    items = offer.items.tolist()
    durations = _of_edges(items, read, duration)
    for item, own in zip(items, durations, strict=True):
        if not (type(own) is float or is_number(own)) or own != own:
            raise InputError(f"Item {problem.name(item)} has an edge, so it needs a duration, and has {own!r:.60}.")
        if own < read.d_min[item]:
            raise InputError(f"Item {problem.name(item)} has duration {own}, below its d_min of {read.d_min[item]:g}.")
        if own != math.inf and own > sys.float_info.max:
            raise InputError(f"The duration of item {problem.name(item)} is too large for a float.")
    return Offer(offer.items, offer.weights, float(time), durations)


def _of_edges(items: list[int], read: ArrivalReader, duration: Any) -> Sequence[Any]:
    if isinstance(duration, datetime.timedelta):
        duration = duration.total_seconds()
    if type(duration) is float or duration is None or is_number(duration):
        return [duration] * len(items)
    if isinstance(duration, Mapping) or hasattr(duration, "iloc"):
        names = [read.problem.name(item) for item in items]
        duration = (
            duration
            if isinstance(duration, dict) and all(map(duration.__contains__, names))
            else read.by_name(duration)
        )
        if isinstance(duration, Mapping):
            return [duration.get(name) for name in names]
    values = duration.tolist() if isinstance(duration, np.ndarray | Tensor) else duration
    if isinstance(values, str) or not isinstance(values, Sequence) or len(values) != read.problem.n_items:
        raise InputError(f"Expected duration as one number, or in the form of the weights, and got {duration!r:.60}.")
    return [values[item] for item in items]
