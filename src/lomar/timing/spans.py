"""One duration that carries its own unit: a `timedelta`, or text such as '45 min', '1:30:00' or 'PT45M'."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lomar.errors import InputError
from lomar.timing.units import converted, unit_called

_AMOUNT = r"\d+(?:[.,]\d+)?"
ISO = re.compile(
    rf"P(?=.)(?:0+Y)?(?:0+M)?(?:(?P<w>{_AMOUNT})W)?(?:(?P<d>{_AMOUNT})D)?"
    rf"(?:T(?=.)(?:(?P<h>{_AMOUNT})H)?(?:(?P<min>{_AMOUNT})M)?(?:(?P<s>{_AMOUNT})S)?)?",
    re.IGNORECASE,
)
_DAYS = r"(?P<d>\d+)(?: ?d(?:ays?)?,? ?\+?|[. ])"
STOPWATCH = re.compile(rf"(?:{_DAYS})?(?P<h>\d+):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?", re.IGNORECASE)
PART = re.compile(rf"({_AMOUNT}) ?([^\W\d_]+)\.?(?:,? (?:and )?)?")
WEEKS = re.compile(r"w|wks?|weeks?", re.IGNORECASE)
THOUSANDS = {".": re.compile(r"[1-9]\d{0,2},\d{3}"), ",": re.compile(r"[1-9]\d{0,2}\.\d{3}")}  # by the decimal mark
HOW_TO_WRITE = "write it like 45 min, 1h 30m, 01:30:00 or PT45M, or as a number"


class AmbiguousError(InputError):
    """Its message is the question that would settle it."""


def seconds_of(value: Any, unit: str | None = None, decimal: str | None = None) -> float | None:
    """The length of a duration that has its own unit. None for a bare number, and for what is no duration.

    `unit` tells whether '1:30' begins with hours or with minutes, and `decimal` whether '1,500 s' is a thousand and
    more. Text that is open without them raises `AmbiguousError`.
    """
    if isinstance(value, np.timedelta64):
        has_length = np.datetime_data(value.dtype)[0] not in ("generic", "Y", "M")
        return float(value / np.timedelta64(1, "s")) if has_length else None
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return None
    text = " ".join(value.split())
    if match := ISO.fullmatch(text):
        return _total((amount, own) for own, amount in match.groupdict().items() if amount)
    if match := STOPWATCH.fullmatch(text):
        return _on_a_stopwatch(match, unit)
    return _in_words(text, decimal)


def as_iso(span: datetime.timedelta) -> str:
    """Text that `seconds_of` reads back, if the span is not negative."""
    return f"PT{span.total_seconds():f}".rstrip("0").rstrip(".") + "S"


def _on_a_stopwatch(match: re.Match[str], unit: str | None) -> float:
    if match["s"] is None and match["d"] is None and unit != "h":
        if unit != "min":
            raise AmbiguousError("may begin with hours or with minutes; set `duration_unit` to h or min")
        return _total([(match["h"], "min"), (match["min"], "s")])
    return _total((amount, own) for own, amount in match.groupdict().items() if amount)


def _in_words(text: str, decimal: str | None) -> float | None:
    if not text or PART.sub("", text):
        return None
    parts = []
    for amount, word in PART.findall(text):
        unit = _unit_of(word)
        if unit is None:
            return None
        if THOUSANDS[decimal or "."].fullmatch(amount):
            if decimal is None:
                raise AmbiguousError("is ambiguous; set `decimal` to '.' or ','")
            amount = re.sub(r"\D", "", amount)
        parts.append((amount, unit))
    return _total(parts)


def _unit_of(word: str) -> str | None:
    """Beside an amount, 'm' is minutes, and weeks are a unit too."""
    if word.lower() == "m":
        return "min"
    return "w" if WEEKS.fullmatch(word) else unit_called(word)


def _total(parts: Iterable[tuple[str, str]]) -> float:
    """The seconds in amounts, each with its unit."""
    seconds = 0.0
    for text, unit in parts:
        amount = float(text.replace(",", "."))
        seconds += float(converted(7 * amount, "d", "s") if unit == "w" else converted(amount, unit, "s"))
    return round(seconds, 9)
