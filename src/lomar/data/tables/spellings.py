"""The ways to read the different values of a column of times: one format for all of them."""

import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels, as_strings
from lomar.data.tables.options import Inherited, Reading, how_to_set, is_own
from lomar.data.tables.sheet import Sheet, fail
from lomar.data.tables.values import SPAN, in_seconds, looks_like_a_number, plain_numbers, respelled
from lomar.errors import InputError, refuse
from lomar.timing.form import TimeForm
from lomar.timing.moments import Format, GivenFormat, Moment, formats_for
from lomar.timing.units import DAY, epoch_unit, per_second
from lomar.timing.zones import UTC, LocalClock, zone_called

HOW_TO_WRITE = "write times in full, like 2026-01-31 14:05:00, or set `time_format`, such as '%d.%m %H:%M'"


class Spelling(NamedTuple):
    """One way to read a column's different values."""

    values: np.ndarray  # on the local clock: numbers in their own unit, or seconds
    instants: np.ndarray  # likewise, but the same whatever the offset
    keys: tuple[np.ndarray, ...]  # that sort them exactly, the most significant last
    form: TimeForm
    format: Format | GivenFormat | None = None
    exact: bool = True  # otherwise a time may stand for two instants, as it has a date and no offset
    moved: bool = False  # some were written on another clock than the local one, which no setting named

    @property
    def kind(self) -> str:
        """In words. Times of one kind can be compared."""
        if not self.form.dated:
            return "numbers"
        if self.calendar() is None:
            return "times of day"
        if self.form.clock.zone:
            return "dates"
        return "dates with offsets" if self.exact else "dates without offsets"

    def calendar(self) -> np.ndarray | None:
        """The values as seconds since 1970, if they have real dates."""
        if not self.form.dated:
            return self.values / per_second(self.form.unit or "s") if self.form.since_1970 else None
        return self.values if _has_dates(self.values, self.format) else None


def spellings_of(sheet: Sheet, times: Labels, lines: np.ndarray, how: Reading) -> list[Spelling]:
    """There are several if dates such as 01/02/2026 can be read in more than one order. `lines` are those of rows."""
    if how.time_format is not None and re.search("%[aAwu]", how.time_format) and "%d" not in how.time_format:
        expected = "a format with the day of the month, as a weekday does not say which week"
        refuse("time_format", how.time_format, expected)
    if pa.types.is_timestamp(times.values.type):
        return [_timestamps(sheet, times.values, how)]
    if how.time_format is None and (spelling := _as_programs_write(sheet, times.values, how)):
        return [spelling]
    texts = as_strings(times.values).to_pylist()
    first_lines = lines[times.first_rows()].tolist()
    if all(map(SPAN.fullmatch, texts)):
        seconds = np.array([in_seconds(text) for text in texts], float)
        return [_numbers(seconds, seconds, replace(how, time_unit="s"))]
    if how.time_format is None and all(map(looks_like_a_number, texts)):
        exact = [Decimal(text) for text in respelled(sheet, "time", texts, first_lines, how.decimal)]
        rank = {number: place for place, number in enumerate(sorted(set(exact)))}
        return [_numbers(np.array(exact, dtype=float), np.array([rank[number] for number in exact]), how)]
    try:
        return _dates(sheet, texts, first_lines, how)
    except InputError:
        if isinstance(how.time_format, Inherited):  # this file may have a usual format, as an export has
            with suppress(InputError):
                return spellings_of(sheet, times, lines, replace(how, time_format=None))
        raise


def _as_programs_write(sheet: Sheet, values: pa.Array, how: Reading) -> Spelling | None:
    """Plain numbers and ISO dates, which Arrow reads at once."""
    numbers = plain_numbers(sheet, values, how.decimal)
    text = values.type == pa.string()
    if numbers is not None and np.isfinite(numbers).all():
        if pa.types.is_integer(values.type):
            return _numbers(numbers, values.to_numpy(), how)
        if not text or len(np.unique(numbers)) == len(numbers):  # otherwise float64 may have lost digits
            return _numbers(numbers, numbers, how)
    with suppress(pa.ArrowInvalid):
        return _timestamps(sheet, values.cast(pa.timestamp("ns")), how) if text else None
    return None


def _numbers(numbers: np.ndarray, key: np.ndarray, how: Reading) -> Spelling:
    apparent = epoch_unit(numbers.min(), numbers.max())
    unit = how.time_unit if is_own(how.time_unit) else apparent or how.time_unit
    if unit is None and how.model_form and not (how.model_form.dated or how.model_form.since_1970):
        unit = how.model_form.unit
    if unit is None or unit != apparent:
        return Spelling(numbers, numbers, (key,), TimeForm(unit=unit and str(unit)))
    clock = _given_clock(how) or UTC
    scale = per_second(unit)
    local = numbers if clock == UTC else numbers + clock.offsets_at(numbers // scale) * float(scale)
    return Spelling(local, numbers, (key,), TimeForm(unit=str(unit), since_1970=True, clock=clock))


def _timestamps(sheet: Sheet, values: pa.Array, how: Reading) -> Spelling:
    counts = values.cast(pa.int64()).to_numpy()
    zone = values.type.tz
    scale = per_second(values.type.unit)
    seconds, rest = np.divmod(counts, scale)
    if zone is None:
        return _moments(seconds, rest / scale, None, how)._replace(keys=(counts,))
    if not _given_clock(how):
        if (known := zone_called(zone)) is None:
            cause = f"the times are in the zone {zone!r}, which is not known"
            fail(sheet.path, None, f"{cause}; name the local one with {how_to_set('timezone', 'ZONE')}")
        if (fixed := known.utcoffset(None)) is not None:
            offset = int(fixed.total_seconds())
            return _moments(seconds + offset, rest / scale, np.full(len(seconds), offset), how)
        how = replace(how, timezone=zone)
    return _moments(seconds, rest / scale, np.zeros(len(seconds)), how)


def _dates(sheet: Sheet, texts: list[str], lines: list[int], how: Reading) -> list[Spelling]:
    """A spelling for each format that fits every value."""
    found: list[Spelling] = []
    furthest = 0
    for candidate in formats_for(texts[0], how.dayfirst, how.time_format):
        moments: list[Moment] = []
        try:
            moments.extend(map(candidate.read, texts))
        except (ValueError, OverflowError):
            furthest = max(furthest, len(moments))
            continue
        seconds, fraction, offsets = np.array(moments, float).T
        zoned = ~np.isnan(offsets)
        if (other := zoned != zoned[0]).any() and not (_given_clock(how).zone and _has_dates(seconds, candidate)):
            cause = f"of the times {texts[0]!r} and {texts[other.argmax()]!r}, only one has a time zone"
            fail(sheet.path, lines[other.argmax()], f"{cause}; give that of the other with `timezone`")
        spelling = _moments(seconds, fraction, offsets if zoned.any() else None, how, candidate)
        # 26-01-31 may have its year first, but only if that brings the dates closer together.
        if candidate.order != "ymd" or all(np.ptp(spelling.values) < np.ptp(own.values) for own in found):
            found.append(spelling)
    if not found:
        like = f" in the format of {texts[0]!r}" if furthest else ""
        advice = f"it does not fit time_format={how.time_format}" if how.time_format else HOW_TO_WRITE
        fail(sheet.path, lines[furthest], f"the time {texts[furthest]!r} cannot be read{like}; {advice}")
    usual = how.model_form.dayfirst if how.model_form else None
    return [own for own in found if usual is not None and own.form.dayfirst == usual] or found


def _moments(
    walls: np.ndarray,
    fraction: np.ndarray,
    offsets: np.ndarray | None,
    how: Reading,
    written_as: Format | GivenFormat | None = None,
) -> Spelling:
    """From whole seconds as they were written, and their `offsets`, in which NaN is none."""
    clock = _given_clock(how)
    exact = offsets is not None
    moved = False
    local = instants = walls
    if not _has_dates(walls, written_as):
        instants = walls if offsets is None else walls - offsets
        exact = True
    elif clock.zone:
        offsets = np.full(len(walls), np.nan) if offsets is None else offsets
        bare = np.isnan(offsets)
        instants = walls - np.where(bare, clock.offsets_showing(walls), offsets)
        local = np.where(bare, walls, instants + clock.offsets_at(instants))
        exact = not bare.any()
    elif offsets is not None:
        instants = walls - offsets
        offsets = (clock or LocalClock.of_log(instants, offsets)).offsets_at(instants, offsets)
        local = instants + offsets
        clock = LocalClock.of_log(instants, offsets)
        moved = bool((local != walls).any())
    dayfirst = {"dmy": True, "mdy": False}.get((written_as and written_as.order) or "")
    form = TimeForm(dated=True, unit="s", clock=clock, dayfirst=dayfirst)
    return Spelling(local + fraction, instants + fraction, (fraction, instants), form, written_as, exact, moved)


def _has_dates(seconds: np.ndarray, written_as: Format | GivenFormat | None) -> bool:
    """Programs put a bare time in 1900 or 1970."""
    return not (written_as and written_as.wraps_after) and seconds.max() >= 365 * DAY


def _given_clock(how: Reading) -> LocalClock:
    if how.timezone:
        return LocalClock(str(how.timezone))
    return how.model_form.clock if how.model_form else LocalClock()
