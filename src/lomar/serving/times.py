"""Where an episode's time stands, and how an arrival's time moves it on."""

import datetime
import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from lomar.data.known_times import ADVICE, KnownTimes
from lomar.data.seen import TrainedOn
from lomar.errors import InputError, is_number, refuse
from lomar.matching import Problem
from lomar.serving.durations import refuse_past_the_end
from lomar.serving.forms import made
from lomar.timing.ending import End
from lomar.timing.form import TimeForm
from lomar.timing.timeline import AFTER_A_RESET, LARGEST, Stamp, Timeline

log = logging.getLogger(__name__)


class EpisodeTime(NamedTuple):
    progress: float = math.nan  # that the last arrival's time showed
    present: Stamp | None = None  # the latest time that counted
    first: float | None = None  # the first that the model's clock could read
    before: Stamp | None = None  # the latest of earlier episodes
    warned: bool = False  # of a time that the clock could not read
    # The episode was begun in a state of format 3, whose ledgers hold times as they were written, whatever their
    # offset or their day. It must end so, or its journal would not replay.
    as_written: bool = False
    end: End | None = None  # where each episode has its own, its first arrival settles it

    @classmethod
    def after(cls, handover: Mapping[str, Any]) -> "EpisodeTime":
        """At the start of an episode."""
        return cls(before=_stamp(handover.get("latest_time")))

    @classmethod
    def running_on(cls, last: Mapping[str, Any]) -> "EpisodeTime":
        """At the start of an episode whose ledgers go on from the `last` one, given in its `plain` form."""
        return cls.of(last)._replace(progress=math.nan, first=None)

    @classmethod
    def of(cls, state: Mapping[str, Any]) -> "EpisodeTime":
        """From `plain`, or from a state of an earlier format."""
        first = state["first_time"]
        if "present" in state:
            present = _stamp(state["present"])
            before = _stamp(state["before"])
            progress = math.nan if state["progress"] is None else state["progress"]
            end = End(*state["end"]) if "end" in state else None
            return cls(progress, present, first, before, as_written=state["as_written"], end=end)
        if first is None and not state.get("last_time"):
            return cls(as_written=True)
        last = state.get("last_time") or first or 0.0
        local = max(last, first or 0.0)
        return cls(math.nan, Stamp(last, local, "the last one's", began=first or local), first, as_written=True)

    @property
    def now(self) -> float:
        """On the ledger."""
        return self.present.instant if self.present else 0.0

    def plain(self) -> dict[str, Any]:
        stamps = {"present": _plain(self.present), "before": _plain(self.before)}
        progress = None if math.isnan(self.progress) else self.progress
        end = {"end": list(self.end)} if self.end else {}
        return {"progress": progress, "first_time": self.first, **stamps, "as_written": self.as_written, **end}

    def handover(self) -> dict[str, Any]:
        """The latest time so far, which one that was mistyped into the past does not lower."""
        known = filter(None, (None if self.as_written else self.present, self.before))
        return {"latest_time": _plain(max(known, key=lambda stamp: stamp.instant, default=None))}


NO_TIME = EpisodeTime()


class TimeReader:
    """A model's way with times: their form, their limits, and the progress that its clock reads from them."""

    def __init__(self, problem: Problem, trained_on: TrainedOn, max_late: Any = None, max_ahead: Any = None) -> None:
        self._clock = problem.clock
        self._daily_end = problem.daily_end
        self.form = form = trained_on.form
        seen = trained_on.seen or {}
        self._known = KnownTimes.of(self._clock, seen) if self._clock else None
        self.timeline = Timeline.of(form, self._clock.length if self._clock else 0.0, max_late, max_ahead)
        self._in_order = form.has_durations or min(self.timeline.max_late, self.timeline.max_ahead) < math.inf
        self._takes_bare_numbers = not (form.dated or form.since_1970)  # as they are, with no calendar
        # Numbers of no known unit have no calendar, so only the model's log can show a stream's first to be mistyped.
        self._latest_start = math.inf
        if form.unit is None and "times" in seen:
            self._latest_start = seen["times"][1] + AFTER_A_RESET * self.timeline.max_ahead

    def limits(self) -> dict[str, float]:
        """As the keywords that give them again."""
        timeline = self.timeline
        limits = {"max_late": timeline.max_late, "max_ahead": timeline.max_ahead}
        return {name: float(timeline.form.as_written(limit)) for name, limit in limits.items()}

    def advanced(self, so_far: EpisodeTime, time: Any, checked: bool = True) -> EpisodeTime:
        """With one more arrival. A time that cannot be read raises, and so does one beyond the limits if `checked`."""
        if time is None or not (self._clock or self.form.has_durations):
            return so_far if math.isnan(so_far.progress) else so_far._replace(progress=math.nan)
        _, present, first, before, warned, as_written, end = so_far
        is_bare = type(time) is float and self._takes_bare_numbers and -LARGEST < time < LARGEST
        if is_bare and present and 0 <= time - present.instant <= self.timeline.max_ahead:
            stamp = made(Stamp, (time, time, time, self.form.unit, None, None, 0.0))  # the usual case
        else:
            stamp = self._next_stamp(so_far, time, checked)
        if self._daily_end:
            end = end or self._daily_end.after(stamp.instant, stamp.local, self.form)
            if stamp.instant >= end.instant or stamp.local >= end.local:
                date = f" on {end.date}" if self.form.dated else ""
                refuse_past_the_end(stamp, f"{self._daily_end}{date}")
        if not (self._clock and self._known):
            return so_far._replace(present=stamp, end=end)
        origin = stamp.local if first is None else first
        if not self._known.far(stamp.local, origin):
            progress = self._clock.progress_at(stamp.local, origin)
            return made(EpisodeTime, (progress, stamp, origin, before, warned, as_written, end))
        if not warned:
            log.warning("time=%r is far outside any that the model saw, so arrivals are counted. %s.", time, ADVICE)
        present = stamp if self.form.has_durations else present
        return EpisodeTime(math.nan, present, first, before, True, as_written, end)

    def instant(self, so_far: EpisodeTime, time: Any) -> float:
        """Of an event, on the ledger. It does not move the episode's time on."""
        return self._stamp(so_far, time).instant

    def _next_stamp(self, so_far: EpisodeTime, time: Any, checked: bool) -> Stamp:
        stamp = self._stamp(so_far, time)
        if not self._in_order:
            return stamp
        if checked:
            self._check(stamp, so_far)
        return self.timeline.in_order(stamp, so_far.present)

    def _stamp(self, so_far: EpisodeTime, time: Any) -> Stamp:
        stamp = self.timeline.stamp(time, so_far.present)
        if not (so_far.as_written and self.form.dated):
            return stamp
        moment = self.form.readings(time)[0].moment
        return stamp._replace(instant=moment.seconds + moment.fraction)

    def _check(self, stamp: Stamp, so_far: EpisodeTime) -> None:
        self.timeline.check(stamp, so_far.present, so_far.before)
        if stamp.instant > self._latest_start and not (so_far.present or so_far.before):
            cause = f"The time {stamp.written!s:.60} is far beyond any that the model saw"
            raise InputError(f"{cause}. {ADVICE}, or raise max_ahead.")


class NumberedTimes(NamedTuple):
    """A guard's way with times, which are numbers in one unit."""

    form: TimeForm
    timeline: Timeline
    counted: bool  # they are passed over unless places come back

    @classmethod
    def of(cls, unit: str, max_late: Any, max_ahead: Any, counted: bool) -> "NumberedTimes":
        form = TimeForm(unit=unit, has_durations=True)
        timeline = Timeline.of(form, 0.0, max_late, max_ahead)
        return cls(form, replace(timeline, form=replace(form, unit=None)), counted)  # its messages name no unit

    def advanced(self, so_far: EpisodeTime, time: Any, checked: bool = True) -> EpisodeTime:
        """As a `TimeReader` does. What is no finite number is no time."""
        if not (self.counted and is_number(time) and math.isfinite(time)):
            return NO_TIME
        if checked:
            return EpisodeTime(present=self.timeline.next(time, so_far.present))
        return EpisodeTime(present=self.timeline.in_order(self.timeline.stamp(time, so_far.present), so_far.present))

    def instant(self, so_far: EpisodeTime, time: Any) -> float:
        if not (is_number(time) and math.isfinite(time)):
            refuse("time", f"{time!r:.60}", "a number, as the arrivals have")
        return float(time)


def date_in(time: Any) -> str | None:
    """The ISO date with which a time begins, if it does."""
    with suppress(ValueError):
        if isinstance(time, str) and time[4:5] == time[7:8] == "-":
            return datetime.date.fromisoformat(time[:10]).isoformat()
    return None


def _plain(stamp: Stamp | None) -> list[Any] | None:
    if stamp is None:
        return None
    return list(stamp if type(stamp.written) is float else stamp._replace(written=str(stamp.written)[:60]))


def _stamp(plain: list[Any] | None) -> Stamp | None:
    return None if plain is None else Stamp(*plain)
