"""Beginning a stream's next episode by the clock, at one time of each day."""

import datetime
import re
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from lomar.errors import InputError, refuse
from lomar.serving.matcher import Matcher
from lomar.serving.requests import Request
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Stamp, Timeline
from lomar.timing.units import DAY, HOUR, MINUTE
from lomar.timing.zones import START


class Start(NamedTuple):
    """When an episode had its first arrival."""

    local: float  # the seconds since 1970 that a clock on the wall showed
    dated: bool  # that arrival had a date, so this is the model's local clock, and not the server's

    @classmethod
    def of(cls, form: TimeForm, given: Any, came: float) -> Self:
        """The arrival had the `given` time, and `came` so many seconds after 1970."""
        local = _local_time(form, given)
        return cls(_on_the_servers_clock(came), False) if local is None else cls(local, True)


@dataclass(frozen=True)
class Timetable:
    """It compares days on a wall clock, so a time that a clock change skips or repeats still ends just one episode."""

    reset_at: int  # in seconds after midnight
    keep_running: bool = True  # if the model has durations, and no end

    @classmethod
    def of(cls, reset_at: str, keep_running: bool = True) -> Self:
        if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", reset_at)):
            refuse("--reset-at", reset_at, "a time of day from 00:00 to 23:59")
        return cls(int(match[1]) * HOUR + int(match[2]) * MINUTE, keep_running)

    def reset_due(self, matcher: Matcher, start: Start | None, given: Any = None) -> Request | None:
        """The reset that must come now, or before an arrival at the `given` time. An episode with no `start` waits."""
        if start is None:
            return None
        now = _local_time(matcher.time_form, given, start) if start.dated else _on_the_servers_clock(time.time())
        if now is None or (now - self.reset_at) // DAY <= (start.local - self.reset_at) // DAY:
            return None
        may_run_on = matcher.time_form.has_durations and not matcher.problem.has_end
        return {"reset": True, "keep_running": self.keep_running and may_run_on}


def _local_time(form: TimeForm, given: Any, start: Start | None = None) -> float | None:
    """None unless it has a date. One that can be read in two ways is taken for the nearer to the `start`."""
    if given is None or (form.number(given) is not None and not (form.dated or form.since_1970)):
        return None
    near = Stamp(start.local, start.local, day_zero=0, began=start.local) if start else None
    try:
        stamp = Timeline(replace(form, dated=True, unit="s")).stamp(given, near)
    except InputError:
        return None
    return None if stamp.day_zero is None else stamp.local


def _on_the_servers_clock(seconds: float) -> float:
    return (datetime.datetime.fromtimestamp(seconds) - START).total_seconds()
