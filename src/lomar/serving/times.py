"""The times that arrivals came with, which may be in any form, as one column that a log can have."""

import datetime
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from lomar.data.tables.periods import DAY
from lomar.data.tables.times import TimeOptions, read_time
from lomar.errors import InputError
from lomar.text import counted

YEAR = 365 * DAY  # a time below this has no date
LARGEST = 1e20  # nanoseconds since 1970 stay below it

log = logging.getLogger(__name__)


def date_in(time: Any) -> str | None:
    """The ISO date with which a time begins, if it does."""
    with suppress(ValueError):
        if isinstance(time, str) and time[4:5] == time[7:8] == "-":
            return datetime.date.fromisoformat(time[:10]).isoformat()
    return None


def after(seconds: float, earlier: float) -> float:
    """A time of day, on the day of an `earlier` time or, if midnight lies between them, on the next."""
    if not 0 <= seconds < DAY:
        return seconds
    seconds += earlier // DAY * DAY
    return seconds + DAY * (seconds < earlier - DAY / 2)


def time_columns(episodes: Sequence[Callable[[], Iterable[Any]]], options: Sequence[TimeOptions]) -> list[pa.Array]:
    """For each episode, which gives its arrivals' times, those as numbers or as timestamps; or no columns at all.

    The form that most times have counts, and an arrival that lacks it gets the time of the one before.
    """
    month_first = any(_has_month_first(next(iter(times()))) for times in episodes)
    options = [replace(own, dayfirst=False) if month_first and own.dayfirst is None else own for own in options]
    for dated in (False, True):
        read = [
            np.array([_read(time, dated, own) for time in times()])
            for times, own in zip(episodes, options, strict=True)
        ]
        missing = sum(int(np.isnan(own).sum()) for own in read)
        if 2 * missing < sum(map(len, read)) and not any(np.isnan(own).all() for own in read):
            if missing:
                log.warning("For %s with no readable time, the log has a neighbour's.", counted(missing, "arrival"))
            return [_timestamps(_filled(own)) if dated else pa.array(_filled(own)) for own in read]
    if any(time is not None for times in episodes for time in times()):
        log.warning("The log has no times, as most arrivals, or all of some episode, lack one in a common form.")
    return []


def _read(time: Any, dated: bool, options: TimeOptions) -> float:
    if time is None or (not dated and options.time_format):
        return math.nan
    with suppress(InputError):
        if abs(value := read_time(time, dated, options)) < LARGEST:
            return value
    return math.nan


def _has_month_first(time: Any) -> bool:
    day_first, month_first = (_read(time, True, TimeOptions(dayfirst=order)) for order in (True, False))
    return math.isnan(day_first) and not math.isnan(month_first)


def _filled(times: np.ndarray) -> np.ndarray:
    known = ~np.isnan(times)
    return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))]


def _timestamps(seconds: np.ndarray) -> pa.Array:
    last, run = next((own for own in seconds if own >= YEAR), seconds[0]), []
    for own in seconds.tolist():
        run.append(last := after(own, last))
    return pa.array((np.array(run) * 1e6).round().astype("datetime64[us]"))
