"""The times of live arrivals, which come one by one, in any form, and not always in order."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lomar.errors import InputError
from lomar.timing.form import TimeForm, Written
from lomar.timing.units import DAY, EPOCH_SECONDS, HOUR, MINUTE, converted, epoch_unit, per_second, spoken
from lomar.timing.zones import LocalClock

# The default limits: in seconds where the times have a known unit, and otherwise in lengths of a usual episode.
LATE_IN_SECONDS = 5 * MINUTE
LATE_IN_EPISODES = 0.01
AHEAD_IN_SECONDS = 7 * DAY
AHEAD_IN_EPISODES = 10
LARGEST = 1e20  # nanoseconds since 1970 stay below it
AFTER_A_RESET = 25  # times as far ahead as others, an episode's first arrival may be


class Stamp(NamedTuple):
    """When an arrival came. All but `instant` and `local` serve to place the next one."""

    instant: float  # on the ledger, in the form's unit
    local: float  # on the local clock, likewise
    written: Any = None  # as the caller gave it
    unit: str | None = None  # that the caller counted in
    offset: int | None = None  # of the local clock, once it is known
    day_zero: int | None = None  # the date from which `local` counts, in seconds since 1970, once one is known
    began: float = 0.0  # `local` of the episode's first arrival


@dataclass(frozen=True)
class Timeline:
    """How a stream reads times, and how far one may lie from its present. The limits are in the form's unit."""

    form: TimeForm
    max_late: float = math.inf
    max_ahead: float = math.inf

    @classmethod
    def of(cls, form: TimeForm, usual_length: float, max_late: Any = None, max_ahead: Any = None) -> "Timeline":
        """The limits are durations. By default there are none unless places come back.

        `usual_length` is that of an episode, or 0 if it is not known.
        """
        late = ahead = math.inf
        if form.has_durations and form.unit:
            late = converted(LATE_IN_SECONDS, "s", form.unit)
            ahead = max(converted(AHEAD_IN_SECONDS, "s", form.unit), AHEAD_IN_EPISODES * usual_length)
        elif form.has_durations:
            late = LATE_IN_EPISODES * usual_length
            ahead = AHEAD_IN_EPISODES * usual_length or math.inf
        return cls(form, _limit("max_late", max_late, form, late), _limit("max_ahead", max_ahead, form, ahead))

    def next(self, time: Any, present: Stamp | None, before: Stamp | None = None) -> Stamp:
        """When an arrival is decided: its time is read, checked and put in order."""
        stamp = self.stamp(time, present)
        self.check(stamp, present, before)
        return self.in_order(stamp, present)

    def stamp(self, time: Any, present: Stamp | None) -> Stamp:
        """Read the time of the arrival after that of `present`, which is None at an episode's start."""
        form = self.form
        if not form.dated:
            number = time if type(time) is float and math.isfinite(time) else form.number(time)
            if number is not None and not (form.since_1970 and self._is_to_convert(number)):
                return Stamp(number, number, time, form.unit)
        readings = form.readings(time) if form.dated or form.since_1970 else []
        stamps = [self._placed(own, time, present) for own in readings if own.has_date or form.dated]
        if not stamps:
            form.refuse_time(time)
        # Where a date can be read in two ways, the nearer one is meant.
        return min(stamps, key=lambda own: abs(own.local - present.local)) if present and stamps[1:] else stamps[0]

    def in_order(self, stamp: Stamp, present: Stamp | None) -> Stamp:
        """Where places come back, a late arrival is decided at the present time."""
        if present and self.form.has_durations and stamp.instant < present.instant:
            return present._replace(unit=stamp.unit)
        return stamp

    def check(self, stamp: Stamp, present: Stamp | None, before: Stamp | None = None) -> None:
        """Refuse a time beyond the limits. `before` is the last one before this episode."""
        if self.form.has_durations and abs(stamp.instant) >= LARGEST:
            raise InputError(f"The time {_shown(stamp)} is over the limit of {LARGEST:g}.")
        if present is None:
            comparable = before and (not self.form.dated or before.day_zero == stamp.day_zero == 0)
            if before and comparable and stamp.instant - before.instant > AFTER_A_RESET * self.max_ahead:
                raise InputError(
                    f"The time {_shown(stamp)} is {self._length(stamp.instant - before.instant)} after "
                    f"{_shown(before)}, the latest before this episode. If that is right, close the stream and begin "
                    "it again, or raise max_ahead."
                )
        elif (gap := stamp.instant - present.instant) < -self.max_late:
            zoneless = self.form.dated and stamp.offset is None and -gap <= HOUR
            raise InputError(
                f"The time {_shown(stamp)} is {self._length(-gap)} before the last arrival's, {_shown(present)}, and "
                f"max_late is {self._length(self.max_late)}. "
                + ("If clocks went back, give times with their offsets." if zoneless else "Send a later time.")
            )
        elif gap > self.max_ahead:
            raise InputError(
                f"The time {_shown(stamp)} is {self._length(gap)} after the last arrival's, {_shown(present)}, and "
                f"max_ahead is {self._length(self.max_ahead)}. If it is right, reset first, or raise max_ahead."
            )

    def day_of(self, stamp: Stamp) -> str | None:
        """The ISO date on the local clock, if the time had one."""
        form = self.form
        seconds = stamp.local / per_second(form.unit or "s") if form.since_1970 else stamp.local + (stamp.day_zero or 0)
        has_date = EPOCH_SECONDS[0] < seconds < EPOCH_SECONDS[1] and (form.since_1970 or stamp.day_zero is not None)
        return str(np.datetime64(int(seconds // DAY), "D")) if has_date else None

    def _length(self, amount: float) -> str:
        return spoken(amount, self.form.unit)

    def _is_to_convert(self, number: float) -> bool:
        """Whether a count since 1970 needs the local clock, or another unit."""
        form = self.form
        unit = epoch_unit(number, number)
        if unit == form.unit:
            return form.clock.zone is not None
        return unit is not None and form.has_durations

    def _placed(self, written: Written, time: Any, present: Stamp | None) -> Stamp:
        scale = per_second(self.form.unit or "s")
        wall, fraction, given_offset = written.moment
        day_zero = present.day_zero if present else None
        clock = self._clock(present)
        offset = None
        if given_offset is not None:
            offset = clock.offset_at(wall - given_offset, given_offset) if written.has_date else given_offset
            wall += offset - given_offset

        if not written.has_date:
            wall = self._on_its_day(wall, present) if present and wall < DAY else wall
        elif day_zero is None:  # the episode so far has had only times of day, or none
            day_zero = (wall - self._on_its_day(wall % DAY, present)) if present and self.form.dated else 0
        if written.has_date and day_zero:
            wall -= day_zero

        def stamp_with(offset: int | None) -> Stamp:
            local = wall * scale + fraction * scale
            ahead = _ahead_of_the_ledger(offset, present, scale)
            began = present.began if present else local
            instant = (wall - ahead) * scale + fraction * scale
            return Stamp(instant, local, time, written.unit, offset, day_zero, began)

        if offset is not None:
            return stamp_with(offset)
        if not (clock.zone and day_zero is not None):
            return stamp_with(present.offset if present else None)
        first = stamp_with(clock.offset_showing(wall + day_zero))
        if present and present.instant - first.instant > self._a_little() * scale:
            return stamp_with(clock.offset_showing(wall + day_zero, again=True))
        return first

    def _clock(self, present: Stamp | None) -> LocalClock:
        """If the model knows no local clock, the episode keeps to that of its first offset."""
        if self.form.clock or present is None or present.offset is None:
            return self.form.clock
        return LocalClock(offsets=(present.offset,))

    def _a_little(self) -> float:
        """The seconds by which a time may go back, and be taken for late, and not for an hour or a day further on."""
        return min(converted(self.max_late, self.form.unit or "s", "s"), 3 * LATE_IN_SECONDS)

    def _on_its_day(self, time_of_day: int, present: Stamp) -> int:
        """A time of day that has fallen by over half a day is on the next."""
        today = time_of_day + int(present.local // DAY) * DAY
        if today - DAY >= present.local - self._a_little():
            return today - DAY
        # Without durations times may come in any order, and one within the episode so far says nothing of midnight.
        wrapped = today < present.local - DAY / 2 and (self.form.has_durations or today < present.began)
        return today + DAY if wrapped else today


def _ahead_of_the_ledger(offset: int | None, present: Stamp | None, scale: int) -> int:
    """The seconds by which the local clock is. The ledger runs on UTC, unless the episode began with no offset."""
    if present is None:
        return offset or 0
    before = round((present.local - present.instant) / scale)
    return before if offset is None or present.offset is None else before + offset - present.offset


def _limit(key: str, given: Any, form: TimeForm, default: float) -> float:
    if given is None:
        return float(default)
    limit = math.inf if given == "inf" else form.duration(given)
    if not limit >= 0:  # NaN too
        raise InputError(f"{key}={given} is not allowed: expected a duration such as '5 min', a number, or inf.")
    return limit


def _shown(stamp: Stamp) -> str:
    return f"{stamp.written:.15g}" if isinstance(stamp.written, float) else f"{stamp.written!s:.60}"
