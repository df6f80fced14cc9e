"""The calendar: stretches of time that make an episode, counts since 1970, and the hour that comes twice."""

import re
from typing import Any, NamedTuple

import numpy as np

from lomar.errors import is_number, refuse

HOUR, DAY = 3600, 86400
UNITS = {"min": 60, "h": HOUR, "hour": HOUR, "d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY}
UNCUT = ("file", "none")  # values of `period` with which times cut nothing
MONDAY = 4 * DAY  # the first of 1970
EPOCH_SECONDS = (9.4e8, 4.1e9)  # the years 2000 to 2100
SERIAL_DAYS, SERIAL_1970 = (40_000, 55_000), 25_569  # the years 2009 to 2050, as spreadsheets count days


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


def epoch_unit(low: float, high: float) -> float | None:
    """How many of them make a second, if numbers from `low` to `high` look like a count since 1970."""
    return next((n for n in (1, 1e3, 1e6, 1e9) if EPOCH_SECONDS[0] * n <= low and high <= EPOCH_SECONDS[1] * n), None)


def may_come_twice(seconds: np.ndarray) -> np.ndarray:
    """Which times lie in the small hours of a Sunday on which Europe, North America or Australia puts clocks back."""
    found = (seconds - 3 * DAY) % (7 * DAY) < 4 * HOUR
    days = (seconds[found] // DAY).astype(np.int64).astype("M8[D]")
    month, day = days.astype("M8[M]").astype(np.int64) % 12 + 1, (days - days.astype("M8[M]")).astype(np.int64) + 1
    found[found] = np.where(month == 10, day >= 25, np.isin(month, (4, 11)) & (day <= 7))
    return found
