"""The stretches of the calendar that make an episode."""

import re
from typing import Any, NamedTuple

import numpy as np

from lomar.errors import is_number, refuse
from lomar.timing.units import DAY, HOUR

UNITS = {"min": 60, "h": HOUR, "hour": HOUR, "d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY}
UNCUT = ("file", "none")  # values of `period` with which times cut nothing
MONDAY = 4 * DAY  # the first of 1970


class Period(NamedTuple):
    name: str
    length: int | None  # in seconds; None for a month
    shift: int  # the seconds after midnight at which a day begins

    @classmethod
    def of(cls, period: Any, day_starts: Any) -> "Period":
        name = "day" if period is None or period in UNCUT else str(period)
        match = re.fullmatch(rf"([1-9]\d{{0,3}})? ?({'|'.join(UNITS)})s?", name.lower())
        if not match and name != "month":
            refuse("period", period, "hour, day, week, month, a length such as 8h or 30min, file or none")
        return cls(name, int(match[1] or 1) * UNITS[match[2]] if match else None, _shift(day_starts))

    def __str__(self) -> str:
        what = f"{self.name}s" if self.name in ("hour", "day", "week", "month") else f"stretches of {self.name}"
        return f"{what}, from {self.shift // HOUR:02}:{self.shift % HOUR // 60:02}"

    def starts(self, seconds: np.ndarray) -> np.ndarray:
        """When the period of each of these times began."""
        whole = np.floor(seconds).astype(np.int64) - self.shift
        if self.length is None:
            return whole.astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(np.int64) + self.shift
        return whole - (whole - MONDAY) % self.length + self.shift

    def names(self, starts: np.ndarray) -> list[str]:
        unit = "M" if self.length is None else "s" if self.length % DAY else "D"
        return np.datetime_as_string(starts.astype("M8[s]").astype(f"M8[{unit}]")).tolist()


def _shift(day_starts: Any) -> int:
    hours = 0 if day_starts is None else day_starts
    if isinstance(hours, str) and (match := re.fullmatch(r"(\d\d?(?:\.\d+)?)(?::([0-5]\d))?(?::00)?", hours)):
        hours = float(match[1]) + int(match[2] or 0) / 60
    if not (is_number(hours) and 0 <= hours < 24):
        refuse("day_starts", day_starts, "an hour from 0 to 23, or a time of day such as 04:30")
    return round(hours * HOUR)
