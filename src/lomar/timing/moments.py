"""One date or time as text. A format either accounts for every character of it, or does not fit."""

import datetime
import re
from dataclasses import dataclass
from typing import NamedTuple

from lomar.timing.units import DAY, HOUR, MINUTE

MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EPOCH = datetime.date(1970, 1, 1).toordinal()

_ZONE = r"(?: ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?))?"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_CLOCK = rf"(?P<hour>\d{{1,3}})(?:[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?){_FRACTION})?)?{_HALF}{_ZONE}"
_WEEKDAY = r"(?:(?P<weekday>[a-z]{3,9})\.?,? )?"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = {
    "year first": r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?",
    "numeric": r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?(?P<last>\d{4}|\d\d)",
    "day and name": rf"{_DAY_OF_MONTH}\.?[ /-]?{_NAME},?[ /-]?{_YEAR}",
    "name and day": rf"{_NAME}[ /-]{_DAY_OF_MONTH},?[ /-]{_YEAR}",
    "year and name": rf"(?P<year>\d{{4}})[ /-]{_NAME}[ /-]{_DAY_OF_MONTH}",
}
_COMPACT_CLOCK = rf"(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d){_FRACTION})?{_ZONE}"
PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        *(rf"{_WEEKDAY}{date}(?:(?:,? (?:at |- )?|[t:_]){_CLOCK})?" for date in _DATES.values()),
        *(rf"{_CLOCK},? {_WEEKDAY}{date}" for date in _DATES.values()),
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[t _]{_COMPACT_CLOCK})?",
        rf"{_WEEKDAY}{_NAME} {_DAY_OF_MONTH} {_CLOCK} (?P<year>\d{{4}})",
        _CLOCK,
    )
]
ORDERS = ("dmy", "mdy", "ymd")  # of the three numbers in a date such as 01/02/26


class Moment(NamedTuple):
    seconds: int  # on the wall clock, since 1970 or, without a date, since midnight
    fraction: float
    offset: int | None  # seconds ahead of UTC, if a time zone is given

    @classmethod
    def of(cls, moment: datetime.date | datetime.time) -> "Moment":
        days = moment.toordinal() - EPOCH if isinstance(moment, datetime.date) else 0
        if not isinstance(moment, datetime.datetime | datetime.time):
            return cls(days * DAY, 0.0, None)
        seconds = ((days * 24 + moment.hour) * 60 + moment.minute) * 60 + moment.second
        offset = moment.utcoffset()
        return cls(seconds, moment.microsecond / 1e6, None if offset is None else int(offset.total_seconds()))


@dataclass(frozen=True)
class Format:
    pattern: re.Pattern[str]
    order: str | None = None  # one of ORDERS, if the pattern leaves it open

    @property
    def wraps_after(self) -> int | None:
        """The seconds after which times of this format begin again."""
        return None if {"year", "last"} & self.pattern.groupindex.keys() else DAY

    def read(self, text: str) -> Moment:
        """Raises ValueError if the text does not fit."""
        if not (match := self.pattern.fullmatch(" ".join(text.split()))):
            raise ValueError(text)
        parts = match.groupdict()
        days = 0 if self.wraps_after else self._date(parts).toordinal() - EPOCH
        seconds = days * DAY + _seconds(parts, most_hours=999 if self.wraps_after else 24)
        return Moment(seconds, float(f"0.{parts['fraction'] or 0}"), _offset(parts["zone"]))

    def _date(self, parts: dict[str, str]) -> datetime.date:
        if self.order:
            numbers = dict(zip(self.order, (parts["first"], parts["middle"], parts["last"]), strict=True))
            year = numbers["y"]
            month = int(numbers["m"])
            day = numbers["d"]
        else:
            year = parts["year"]
            day = parts["day"]
            month = 1 + _named(parts["name"], MONTHS) if "name" in parts else int(parts["month"])
        date = datetime.date(_full_year(year), month, int(day))
        if parts.get("weekday") and _named(parts["weekday"], WEEKDAYS) != date.weekday():
            raise ValueError(parts["weekday"])
        return date


@dataclass(frozen=True)
class GivenFormat:
    """A user's `time_format`, in the codes of `strptime`."""

    codes: str
    order = None

    @property
    def wraps_after(self) -> int | None:
        if re.search("%[YyGcx]", self.codes):
            return None
        if re.search("%[mbBj]", self.codes):
            return 365 * DAY
        return 28 * DAY if "%d" in self.codes else DAY

    def read(self, text: str) -> Moment:
        if not self.wraps_after:
            return Moment.of(datetime.datetime.strptime(text, self.codes))
        return Moment.of(datetime.datetime.strptime(f"{text} 1972", f"{self.codes} %Y"))  # a year with a 29 February


def formats_for(text: str, dayfirst: bool | None, time_format: str | None) -> list[Format | GivenFormat]:
    """The formats to try on a column that holds `text`, the likeliest first."""
    if time_format is not None:
        return [GivenFormat(time_format)]
    formats: list[Format | GivenFormat] = []
    for pattern in PATTERNS:
        if match := pattern.fullmatch(" ".join(text.split())):
            orders: list[str | None] = [None]
            if "mark" in pattern.groupindex:
                undecided = ["dmy", "ymd"] if match["mark"] == "." else ORDERS
                orders = list(undecided) if dayfirst is None else ["dmy" if dayfirst else "mdy"]
            formats += [Format(pattern, order) for order in orders]
    return formats


def _full_year(digits: str) -> int:
    """Two digits stand for a year from 1969 to 2068, as in `strptime`."""
    year = int(digits)
    if len(digits) == 4:
        return year
    if len(digits) != 2:
        raise ValueError(digits)
    return year + (2000 if year < 69 else 1900)


def _named(word: str, names: tuple[str, ...]) -> int:
    (index,) = (index for index, name in enumerate(names) if name.startswith(word.lower()))
    return index


def _seconds(parts: dict[str, str], most_hours: int) -> int:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    half = parts.get("half")
    bare_hour = parts["hour"] and not parts["minute"] and not half and most_hours > 24
    if bare_hour or hour > (12 if half else most_hours) or minute > 59 or second > 60:
        raise ValueError(parts["hour"])
    if half:
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    return (hour * 60 + minute) * 60 + second


def _offset(zone: str | None) -> int | None:
    if not zone:
        return None
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not match:  # a name of UTC
        return 0
    seconds = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
    return seconds if match[1] == "+" else -seconds
