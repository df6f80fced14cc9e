"""Time zones, and the local clock that names the day and the time of day. Offsets are seconds ahead of UTC."""

import datetime
import functools
import re
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lomar.timing.units import DAY, HOUR, MINUTE

FIXED = re.compile(r"(?:utc|gmt)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.IGNORECASE)
START = datetime.datetime(1970, 1, 1)
YEARS = (-6.2e10, 2.5e11)  # in seconds since 1970: those that Python's dates can hold, with some to spare
QUARTER = 15 * MINUTE  # clocks change only on a quarter of an hour
BETWEEN_CHANGES = 21 * DAY  # at least, for one place's clock
EXPECTED = "a zone's name such as Europe/Berlin, UTC, or an offset such as +05:30"


@functools.lru_cache(maxsize=64)
def zone_called(name: str) -> datetime.tzinfo | None:
    """None if there is no such zone."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return datetime.UTC
    if match := FIXED.fullmatch(name):
        ahead = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(ahead if match[1] == "+" else -ahead)
    try:
        return zoneinfo.ZoneInfo(name.removeprefix("dateutil/"))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def offset_text(offset: int) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) % HOUR // MINUTE:02}"


@dataclass(frozen=True)
class LocalClock:
    """A named zone; or else the offsets that a log was written with, the latest first; or else unknown."""

    zone: str | None = None
    offsets: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.zone or self.offsets)

    @classmethod
    def of_log(cls, instants: np.ndarray, written: np.ndarray) -> "LocalClock":
        """The clock of times with these offsets: theirs if they could all be one place's, else the commonest."""
        if not np.ptp(written):
            return cls(offsets=(int(written[0]),))
        order = instants.argsort(kind="stable")
        instants = instants[order]
        written = written[order].astype(int)
        changes = instants[1:][np.diff(written) != 0]
        if np.ptp(written) <= HOUR and (np.diff(changes) >= BETWEEN_CHANGES).all():
            return cls(offsets=tuple(dict.fromkeys(written[::-1].tolist())))
        kinds, first, counts = np.unique(written, return_index=True, return_counts=True)
        return cls(offsets=(int(kinds[np.lexsort((first, -counts))[0]]),))

    def offset_at(self, instant: float, written: int) -> int:
        """This clock's offset at an instant that was `written` with an offset of its own.

        Without a named zone, an offset within an hour of ours is taken for ours after a clock change. UTC never is.
        """
        if self.zone:
            return _seconds(_naive(instant).replace(tzinfo=datetime.UTC).astimezone(zone_called(self.zone)))
        if not self.offsets or written in self.offsets:
            return written
        ours = self.offsets[0]
        return written if written and ours and abs(written - ours) <= HOUR else ours

    def offsets_at(self, instants: np.ndarray, written: Any = 0) -> np.ndarray:
        """`offset_at` for arrays."""
        if self.zone:
            return _for_each(instants // QUARTER, lambda quarter: self.offset_at(quarter * QUARTER, 0))
        if np.ndim(written):
            return _for_each(written, lambda own: self.offset_at(0, int(own)))
        return np.full(len(instants), self.offset_at(0, written))

    def offset_showing(self, wall: float, again: bool = False) -> int:
        """The named zone's offset when it shows `wall`; in an hour that comes twice, the first time or `again`.

        A time that a clock change skips is read as if the clock had not yet changed.
        """
        shown = _naive(wall).replace(tzinfo=zone_called(self.zone or "UTC"))
        return min(_seconds(shown), _seconds(shown.replace(fold=again)))

    def offsets_showing(self, walls: np.ndarray, again: bool = False) -> np.ndarray:
        """`offset_showing` for an array."""
        return _for_each(walls // QUARTER, lambda quarter: self.offset_showing(quarter * QUARTER, again))


UTC = LocalClock(offsets=(0,))


def may_come_twice(seconds: np.ndarray) -> np.ndarray:
    """Which times lie in the small hours of a Sunday on which Europe, North America or Australia puts clocks back."""
    found = (seconds - 3 * DAY) % (7 * DAY) < 4 * HOUR
    days = (seconds[found] // DAY).astype(np.int64).astype("M8[D]")
    month = days.astype("M8[M]").astype(np.int64) % 12 + 1
    day = (days - days.astype("M8[M]")).astype(np.int64) + 1
    found[found] = np.where(month == 10, day >= 25, np.isin(month, (4, 11)) & (day <= 7))
    return found


def _naive(seconds: float) -> datetime.datetime:
    return START + datetime.timedelta(seconds=int(min(max(seconds, YEARS[0]), YEARS[1])))


def _seconds(moment: datetime.datetime) -> int:
    return int((moment.utcoffset() or datetime.timedelta()).total_seconds())


def _for_each(values: np.ndarray, offset_of: Callable[[float], int]) -> np.ndarray:
    """It asks once for each different value."""
    different, which = np.unique(values, return_inverse=True)
    return np.array([offset_of(value) for value in different.tolist()], np.int64)[which]
