"""The units that times and durations count in."""

import re
from typing import Any

import numpy as np

MINUTE = 60  # seconds, as are the next two
HOUR = 3600
DAY = 86400
SECOND = 10**9  # nanoseconds
UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": MINUTE * SECOND, "h": HOUR * SECOND, "d": DAY * SECOND}
WORDS = {
    "ns": "nanoseconds?|nanos?|nsecs?|ns",
    "us": "microseconds?|micros?|usecs?|[uµμ]s",
    "ms": "milliseconds?|millis?|msecs?|ms",
    "s": "seconds?|sekunden?|secs?|sek|s",
    "min": "minutes?|minuten|mins?",
    "h": "hours?|stunden?|hrs?|std|h",
    "d": "days?|nights?|tage?|d",
}
EPOCH_SECONDS = (9.4e8, 4.1e9)  # the years 2000 to 2100
LONGEST_ABBREVIATION = 3  # letters


def name_of(unit: str) -> str:
    """Such as 'minutes' for 'min'."""
    return WORDS[unit].partition("?")[0]


def unit_called(word: str) -> str | None:
    return next((unit for unit, names in WORDS.items() if re.fullmatch(names, word, re.IGNORECASE)), None)


def unit_in(header: str) -> str | None:
    """The unit that a column's name gives. An abbreviation counts only at its end, as `min_duration` names none."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", header).split()
    telling = [word for word in words[:-1] if len(word) > LONGEST_ABBREVIATION] + words[-1:]
    return next(filter(None, map(unit_called, reversed(telling))), None)


def per_second(unit: str) -> int:
    """Of seconds, or a finer unit."""
    return SECOND // UNITS[unit]


def converted(amount: Any, unit: str, wanted: str) -> Any:
    """A number or an array, in the `wanted` unit.

    Minutes, hours and days are rounded to microseconds, so that 0.3333333333333333 hours are just 1,200 seconds.
    """
    if unit == wanted:
        return amount
    with np.errstate(over="ignore"):
        if UNITS[unit] > SECOND:
            return converted(np.round(amount * float(UNITS[unit] // SECOND), 6), "s", wanted)
        if UNITS[unit] > UNITS[wanted]:
            return amount * float(UNITS[unit] // UNITS[wanted])
        return amount / (UNITS[wanted] // UNITS[unit])


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which numbers from `low` to `high` look like a count since 1970, if there is one."""
    for unit in ("s", "ms", "us", "ns"):
        if EPOCH_SECONDS[0] * per_second(unit) <= low and high <= EPOCH_SECONDS[1] * per_second(unit):
            return unit
    return None


def spoken(amount: float, unit: str | None) -> str:
    """A length of time for a message, in the largest unit of which it has two. Without a `unit`, the bare number."""
    if unit is None:
        return f"{amount:.4g}"
    fitting = [own for own in UNITS if float(amount) * UNITS[unit] >= 2 * UNITS[own]]
    shown = fitting[-1] if fitting else unit
    return f"{float(amount) * UNITS[unit] / UNITS[shown]:,.5g} {name_of(shown)}"
