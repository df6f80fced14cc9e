"""The form in which a log writes its times and durations. A model keeps it, and reads later ones by it."""

import datetime
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from lomar.errors import InputError, is_number
from lomar.timing.moments import Moment, formats_for
from lomar.timing.spans import AmbiguousError, seconds_of
from lomar.timing.units import converted, epoch_unit, per_second
from lomar.timing.zones import LocalClock

# Most clients write times so, and Python reads those several times as quickly as our formats do.
USUAL = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?")
LONGEST_TEXT = 200  # characters of a time or a duration


class Written(NamedTuple):
    """One way to read a date, a time of day, or a count since 1970."""

    moment: Moment
    has_date: bool = True
    unit: str = "s"  # that it counted in


@dataclass(frozen=True)
class TimeForm:
    """Times are held as numbers in `unit`, and so are durations once they are read."""

    dated: bool = False  # times are dates or times of day, and not numbers
    unit: str | None = None  # seconds if they are dated; None if nothing tells
    since_1970: bool = False  # they are numbers that count from then
    clock: LocalClock = field(default_factory=LocalClock)
    dayfirst: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    has_durations: bool = False
    duration_unit: str | None = None  # of a bare number; None is the unit of the time beside it

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Self:
        clock = LocalClock(plain["clock"]["zone"], tuple(plain["clock"]["offsets"]))
        return cls(**{**plain, "clock": clock})

    def plain(self) -> dict[str, Any]:
        """As JSON values, for `of`."""
        return asdict(self) | {"clock": {"zone": self.clock.zone, "offsets": list(self.clock.offsets)}}

    def number(self, time: Any) -> float | None:
        """The time, if it is a finite number or spells one."""
        if isinstance(time, datetime.timedelta | np.timedelta64):
            seconds = seconds_of(time)
            time = seconds and converted(seconds, "s", self.unit or "s")
        elif isinstance(time, str) and (self.decimal == "," or "," in time):
            time = time.replace(".", "").replace(",", ".")
        with suppress(ValueError, OverflowError):
            if (is_number(time) or isinstance(time, str)) and math.isfinite(number := float(time)):
                return number
        return None

    def readings(self, time: Any) -> list[Written]:
        """The ways to read a time as a date or a time of day, the likeliest first."""
        if isinstance(time, np.datetime64):
            time = time.astype("datetime64[us]").item()
        elif isinstance(time, str) and not self.time_format and USUAL.fullmatch(time):
            with suppress(ValueError):
                time = datetime.datetime.fromisoformat(time)
        found = []
        if isinstance(time, datetime.date | datetime.time):
            with suppress(ValueError, TypeError):  # pandas' NaT passes for a date
                found.append(Written(Moment.of(time), isinstance(time, datetime.date)))
        elif (isinstance(time, str) or self.time_format) and len(text := str(time).strip()) <= LONGEST_TEXT:
            for candidate in formats_for(text, self.dayfirst, self.time_format):
                with suppress(ValueError, OverflowError):
                    found.append(Written(candidate.read(text), not candidate.wraps_after))
        if found:
            return found
        number = self.number(time)
        if number and (unit := epoch_unit(number, number)):
            seconds, rest = divmod(time if type(time) is int else number, per_second(unit))
            found.append(Written(Moment(int(seconds), rest / per_second(unit), 0), unit=unit))
        return found

    def refuse_time(self, time: Any) -> NoReturn:
        form = "a date or a time of day, such as '2026-01-31 14:05'" if self.dated else "a finite number"
        raise InputError(
            f"time={time!r:.60} cannot be read: expected {form}, as in the log that the model was trained on."
        )

    def duration(self, value: Any, time_unit: str | None = None) -> float:
        """One duration in the unit of the times; NaN if it is none. `time_unit` is that of the time beside it."""
        if not (type(value) is float or type(value) is int):
            if (seconds := self._seconds_in(value)) is not None:
                return float(converted(seconds, "s", self._known_unit(value)))
            if not is_number(value) or isinstance(value, np.timedelta64):
                value = self.number(value) if isinstance(value, str) else None
        try:
            amount = math.nan if value is None else float(value)
        except OverflowError as error:
            raise InputError("A duration is too large for a float.") from error
        unit = self.duration_unit or time_unit or self.unit
        return amount if unit == self.unit or unit is None else float(converted(amount, unit, self._known_unit(value)))

    def as_written(self, durations: Any) -> Any:
        """Durations that were read, as the bare numbers that stand for them."""
        return converted(durations, self.unit, self.duration_unit) if self.unit and self.duration_unit else durations

    def _seconds_in(self, value: Any) -> float | None:
        if isinstance(value, str) and len(value) > LONGEST_TEXT:
            return None
        try:
            return seconds_of(value, self.duration_unit, self.decimal)
        except AmbiguousError as error:
            raise InputError(f"The duration {value!r} can be read in two ways: write it like '90 min'.") from error

    def _known_unit(self, duration: Any) -> str:
        if self.unit is None:
            raise InputError(
                f"The duration {duration!r:.60} has a unit, but that of the times is not known. Give it as a number in "
                "the times' own unit, or train with dataset.time_unit."
            )
        return self.unit
