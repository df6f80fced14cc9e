"""A log's `time` column: one format for all of it, the order of arrivals, and what a clock will read."""

import datetime
import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import Labels, as_strings
from lomar.data.tables.moments import Format, GivenFormat, Moment, formats_for
from lomar.data.tables.periods import DAY, HOUR, SERIAL_1970, SERIAL_DAYS, epoch_unit, may_come_twice
from lomar.data.tables.sheet import Sheet, fail
from lomar.data.tables.values import SPELLINGS, looks_like_a_number, plain_numbers, respelled
from lomar.errors import InputError, is_number, refuse

HOW_TO_WRITE = "write times in full, like 2026-01-31 14:05:00, or set `time_format`, such as '%d.%m %H:%M'"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeOptions:
    decimal: str | None = None
    dayfirst: bool | None = None
    time_format: str | None = None


class Times(NamedTuple):
    values: np.ndarray  # [A] float64: numbers as they stand, or seconds on the wall clock
    dated: bool  # they were dates or times of day
    dayfirst: bool | None = None  # how dates such as 01/02/2026 were read


class _Reading(NamedTuple):
    """One way to read a column's different values."""

    values: np.ndarray
    keys: tuple[np.ndarray, ...]  # that sort them exactly, the most significant last
    dated: bool = False
    format: Format | GivenFormat | None = None
    zoned: bool = False

    def calendar(self) -> np.ndarray | None:
        """The values as seconds since 1970, if they have real dates. Programs put a bare time in 1900 or 1970."""
        low, high = self.values.min(), self.values.max()
        if not self.dated:
            return self.values / unit if (unit := epoch_unit(low, high)) else None
        return None if (self.format and self.format.wraps_after) or high < 365 * DAY else self.values


class TimeColumn:
    """Its different values are read once, when they are first needed."""

    def __init__(self, sheet: Sheet, labels: Labels, lines: np.ndarray, options: TimeOptions) -> None:
        self.sheet, self.labels, self.lines, self.options = sheet, labels, lines, options

    @cached_property
    def readings(self) -> list[_Reading]:
        return _readings(self.sheet, self.labels, self.lines, self.options)

    def calendars(self) -> list[np.ndarray]:
        return [seconds for reading in self.readings if (seconds := reading.calendar()) is not None]

    def as_serial_dates(self) -> np.ndarray | None:
        """The values as seconds since 1970, if they may be a spreadsheet's days, and not just a day's seconds."""
        with suppress(InputError):
            values = self.readings[0].values
            if not self.readings[0].dated and SERIAL_DAYS[0] < values.min() and values.max() < SERIAL_DAYS[1]:
                return ((values - SERIAL_1970) * DAY).round(3)
        return None

    def settled_calendar(self) -> np.ndarray | None:
        """The one reading to cut days by. If dates can be read in two ways, it is that which keeps them closest."""
        try:
            if not self.calendars():
                return None
        except InputError:
            if all(re.search(r"\d", text) for text in self.labels.texts()):
                raise
            return None  # a row of totals may yet be left out
        if len(self.readings) > 1:
            rows = self.labels.first_rows()
            self._order(np.arange(len(rows)), 0 * rows, self.lines[rows])
            best = min(self.readings, key=lambda reading: np.ptp(reading.values))
            if any((reading.values != best.values).any() for reading in self.readings):
                date = np.datetime64(int(best.values[0] // DAY), "D")
                cause = "%s: dates can be read in two ways, and %r is taken to be on %s; if it is not, set `dayfirst`."
                log.warning(cause, self.sheet.path, self.labels.text(0), date)
            self.readings = [best]
        return self.readings[0].calendar()

    def differ(self, codes: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Two exports may spell the same time in two ways."""
        return np.any([key[codes] != key[others] for key in self.readings[0].keys], axis=0)

    def ordered(
        self, codes: np.ndarray, episode: np.ndarray, lines: np.ndarray, formerly: bool
    ) -> tuple[np.ndarray, Times]:
        """The arrivals by episode, then time, then first appearance; and their times in that order.

        `codes`, `episode` and `lines` have a row for each arrival.
        """
        order = self._order(codes, episode, lines)

        def length_of_episodes(reading: _Reading) -> tuple[float, float]:
            return np.diff(reading.values[codes[order]])[np.diff(episode[order]) == 0].sum(), np.ptp(reading.values)

        reading = min(self.readings, key=length_of_episodes) if len(self.readings) > 1 else self.readings[0]
        values, day_first = reading.values[codes], None
        if reading.format:
            times = Labels(codes, self.labels.values)
            _check_wrap(self.sheet, times, values, episode, lines, reading.format.wraps_after)
            day_first = {"dmy": True, "mdy": False}.get(reading.format.order or "")
        if reading.dated and not (reading.zoned or formerly) and reading.calendar() is not None:
            _keep_repeated_hours(self.sheet, order, values, episode)
        return order, Times(values[order], reading.dated, day_first)

    def _order(self, codes: np.ndarray, episode: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """The order on which all readings agree."""
        orders = [np.lexsort((*(key[codes] for key in reading.keys), episode)) for reading in self.readings]
        for other, order in zip(self.readings[1:], orders[1:], strict=True):
            if (differs := orders[0] != order).any():
                arrival = orders[0][differs.argmax()]
                settle = "set `dayfirst` to true or false"
                if other.format and other.format.order == "ymd":
                    settle += " or, if the year comes first, `time_format`, such as '%y-%m-%d %H:%M'"
                text = Labels(codes, self.labels.values).text(arrival)
                cause = f"the time {text!r} is ambiguous, and the order of arrivals depends on it"
                fail(self.sheet.path, lines[arrival], f"{cause}; {settle}")
        return orders[0]


def _keep_repeated_hours(sheet: Sheet, order: np.ndarray, seconds: np.ndarray, episode: np.ndarray) -> None:
    """When clocks go back, times without a zone run through one hour twice. Give it the file's `order`, in place."""
    places = np.flatnonzero(may_come_twice(seconds)[order])
    ends = (np.diff(episode[order[places]]) != 0) | (np.diff(seconds[order[places]] // HOUR) != 0)
    for hour in np.split(places, np.flatnonzero(ends) + 1):
        if len(hour) < 2 or (len(hour) > 2 and (np.diff(order[hour]) > 0).all()):
            continue
        steps = np.diff(seconds[episode == episode[order[hour[0]]]])
        direction = 1 if steps.sum() >= 0 else -1  # a file may have the newest first
        filed = np.sort(order[hour])[::direction]
        if not (np.diff(seconds[filed]) < 0).any():
            continue
        if sure := np.count_nonzero(direction * steps < 0) == 1:
            order[hour] = filed
        log.warning(
            "%s: the hour from %s may have come twice, at the clock change that ends daylight saving time. Its "
            "arrivals are kept in the order of %s. To settle it, give times in UTC or with their offsets.",
            *(
                sheet.path,
                np.datetime64(int(seconds[filed[0]] // HOUR) * 60, "m"),
                "the file" if sure else "their times",
            ),
        )


def read_time(time: Any, dated: bool, options: TimeOptions) -> float:
    """One arrival's time, given as a log gave it or as a `datetime`, in the form of `Times.values`."""
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    with suppress(ValueError, OverflowError):
        if dated and isinstance(time, datetime.date | datetime.time):
            return sum(Moment.of(time)[:2])
        if dated and (isinstance(time, str) or options.time_format):
            for candidate in formats_for(str(time), options.dayfirst, options.time_format):
                with suppress(ValueError):
                    return sum(candidate.read(str(time).strip())[:2])
        if isinstance(time, datetime.timedelta):
            time = time.total_seconds()
        if isinstance(time, str) and (options.decimal == "," or not SPELLINGS["."].fullmatch(time)):
            time = time.replace(".", "").replace(",", ".")
        if not dated and (is_number(time) or isinstance(time, str)) and np.isfinite(float(time)):
            return float(time)
    form = "a date or a time of day, such as '2026-01-31 14:05'" if dated else "a finite number"
    raise InputError(f"time={time!r:.60} cannot be read: expected {form}, as in the log that the model was trained on.")


def _readings(sheet: Sheet, times: Labels, lines: np.ndarray, options: TimeOptions) -> list[_Reading]:
    if (
        options.time_format is not None
        and re.search("%[aAwu]", options.time_format)
        and "%d" not in options.time_format
    ):
        refuse(
            "time_format",
            options.time_format,
            "a format with the day of the month, as a weekday does not say which week",
        )
    if pa.types.is_timestamp(times.values.type):
        return [_timestamps(times.values)]
    if options.time_format is None and (reading := _as_programs_write(sheet, times.values, options.decimal)):
        return [reading]
    texts, first_lines = as_strings(times.values).to_pylist(), lines[times.first_rows()].tolist()
    if options.time_format is None and all(map(looks_like_a_number, texts)):
        exact = [Decimal(text) for text in respelled(sheet, "time", texts, first_lines, options.decimal)]
        rank = {number: place for place, number in enumerate(sorted(set(exact)))}
        return [_Reading(np.array(exact, dtype=float), (np.array([rank[number] for number in exact]),))]
    return _dates(sheet, texts, first_lines, options)


def _as_programs_write(sheet: Sheet, values: pa.Array, decimal: str | None) -> _Reading | None:
    """Plain numbers and ISO dates, which Arrow reads at once."""
    numbers, text = plain_numbers(sheet, values, decimal), values.type == pa.string()
    if numbers is not None and np.isfinite(numbers).all():
        if pa.types.is_integer(values.type):
            return _Reading(numbers, (values.to_numpy(),))
        if not text or len(np.unique(numbers)) == len(numbers):  # otherwise float64 may have lost digits
            return _Reading(numbers, (numbers,))
    with suppress(pa.ArrowInvalid):
        return _timestamps(values.cast(pa.timestamp("ns"))) if text else None
    return None


def _timestamps(values: pa.Array) -> _Reading:
    wall = pc.local_timestamp(values).cast(pa.int64()).to_numpy()
    seconds, rest = np.divmod(wall, {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[values.type.unit])
    fraction = rest / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[values.type.unit]
    return _Reading(seconds + fraction, (values.cast(pa.int64()).to_numpy(),), True, zoned=bool(values.type.tz))


def _dates(sheet: Sheet, texts: list[str], lines: list[int], options: TimeOptions) -> list[_Reading]:
    """A reading for each format that fits every value."""
    readings: list[_Reading] = []
    furthest = 0
    for candidate in formats_for(texts[0], options.dayfirst, options.time_format):
        moments: list[Moment] = []
        try:
            moments.extend(map(candidate.read, texts))
        except (ValueError, OverflowError):
            furthest = max(furthest, len(moments))
            continue
        for text, line, moment in zip(texts, lines, moments, strict=True):
            if (moment.offset is None) != (moments[0].offset is None):
                fail(sheet.path, line, f"of the times {texts[0]!r} and {text!r}, only one has a time zone")
        seconds, fraction, offset = np.array([(*moment[:2], moment.offset or 0) for moment in moments]).T
        reading = _Reading(
            seconds + fraction, (fraction, seconds - offset), True, candidate, moments[0].offset is not None
        )
        # 26-01-31 may have its year first, but only if that brings the dates closer together.
        if candidate.order != "ymd" or all(np.ptp(reading.values) < np.ptp(other.values) for other in readings):
            readings.append(reading)
    if not readings:
        like = f" in the format of {texts[0]!r}" if furthest else ""
        advice = f"it does not fit time_format={options.time_format}" if options.time_format else HOW_TO_WRITE
        fail(sheet.path, lines[furthest], f"the time {texts[furthest]!r} cannot be read{like}; {advice}")
    return readings


def _check_wrap(
    sheet: Sheet, times: Labels, values: np.ndarray, episode: np.ndarray, lines: np.ndarray, period: int | None
) -> None:
    """Refuse times that begin again, as those of a day do at midnight, if an episode seems to run on through that.

    That is so if they fall by over half the period, and are otherwise in order; or if all of an episode's times lie
    close together around the point at which they begin again.
    """
    if period is None:
        return
    rows = np.argsort(episode, kind="stable")
    for own in np.split(rows, np.flatnonzero(np.diff(episode[rows])) + 1):
        falls = -np.diff(values[own])
        long_falls = falls > period / 2
        in_order = not (falls[~long_falls] > period / 24).any()
        around = len(own) > 2 and np.diff(np.sort(values[own])).max() > period / 2
        if long_falls.any() and (in_order or around):
            arrival, point = (
                own[long_falls.argmax() + 1],
                "midnight" if period == 86400 else "the end of a month or year",
            )
            cause = f"the time {times.text(arrival)!r} may be past {point}; give times with their full dates"
            fail(sheet.path, lines[arrival], cause)
