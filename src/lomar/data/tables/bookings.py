"""A hotel's own table, with a row for each booking."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lomar.data.tables.formats import Finder, only_table, open_table
from lomar.data.tables.header import any_header, naming, why_no_header
from lomar.data.tables.ids import read_ids
from lomar.data.tables.options import Reading
from lomar.data.tables.sheet import Body, Sheet, Source, fail, filled, plain
from lomar.data.tables.times import TimeColumn
from lomar.data.tables.values import read_numbers
from lomar.errors import refuse
from lomar.text import listed
from lomar.timing.units import DAY

NEEDED = ("room_type", "first_night", "nights")
ROLES = (*NEEDED, "rate", "booked", "cancelled")
LONGEST = 3660  # nights of one stay
LAST_DAY = 100_000  # of numbered days; a larger number is rather a date, such as 20260105

log = logging.getLogger(__name__)


class BookingRows(NamedTuple):
    """In the order of the table. Days are numbers: since 1970 if the table is `dated`, and else its own."""

    path: Source
    lines: np.ndarray
    room_type: np.ndarray  # its place among the hotel's types
    first_night: np.ndarray
    nights: np.ndarray
    rate: np.ndarray | None  # for a night
    booked: np.ndarray | None
    cancelled: np.ndarray | None  # NaN for a booking that stood
    dated: bool


def read_bookings(table: Any, room_types: Sequence[str], how: Reading) -> BookingRows:
    """`table` is a path or a frame."""
    mapped = how.columns or {}
    if not isinstance(mapped, Mapping) or not mapped.keys() <= set(ROLES):
        refuse("columns", mapped, f"a mapping from any of {', '.join(ROLES)} to your column's name")
    choose = partial(_bookings_sheet, key=mapped.get("room_type", "room_type"))
    sheet = open_table(table, "bookings", choose, how, keys=())
    places = _places(sheet, mapped)
    body = sheet.read(list(places.values()))
    for role, place in places.items():
        if role != "cancelled" and not (given := filled(body.columns[place])).all():
            fail(sheet.path, body.lines[given.argmin()], f"the {role} is empty; fill it in, or remove the row")

    def numbers(role: str) -> np.ndarray:
        return read_numbers(sheet, role, body.columns[places[role]], body.lines, how.decimal)

    nights = numbers("nights")
    if (wrong := (nights % 1 != 0) | (nights < 1) | (nights > LONGEST)).any():
        cause = f"nights must be a whole number from 1 to {LONGEST:,}, and is {nights[wrong.argmax()]:g}"
        fail(sheet.path, body.lines[wrong.argmax()], cause)
    first_night, dated = _days(sheet, body, places["first_night"], how)
    booked = _days_of("booked", sheet, body, places, how, dated) if "booked" in places else None
    return BookingRows(
        sheet.path,
        body.lines,
        _room_types(sheet, body, places["room_type"], room_types),
        np.floor(first_night).astype(np.int64),
        nights.astype(np.int64),
        numbers("rate") if "rate" in places else None,
        booked,
        _cancellations(sheet, body, places, how, booked, dated) if "cancelled" in places else None,
        dated,
    )


def _bookings_sheet(path: Source, find: Finder, key: str) -> Sheet:
    if sheet := only_table(path, find(naming(key)), "sheet"):
        return sheet
    first = next(iter(find(any_header).values()), None)
    cause = why_no_header(first.header if first else None, key, NEEDED, _how_to_map("room_type"))
    fail(path, first.header_line if first else 1, cause)


def _how_to_map(role: str) -> str:
    return f"say which column is meant with columns={{{role!r}: NAME}}"


def _places(sheet: Sheet, mapped: Mapping[str, str]) -> dict[str, int]:
    """The column of each role that is present."""
    header = list(map(plain, sheet.header))
    places = {}
    for role in ROLES:
        name = mapped.get(role, role)
        if role == "cancelled" and role not in mapped:  # a column of that name often holds yes or no
            if role in header:
                advice = f"If it holds the days of cancellations, {_how_to_map(role)}"
                log.warning("%s: the column `cancelled` is not read, so every booking stands. %s.", sheet.path, advice)
            continue
        if header.count(plain(name)) > 1:
            fail(sheet.path, sheet.header_line, f"two columns are named {name!r}")
        if plain(name) in header:
            places[role] = header.index(plain(name))
        elif role in NEEDED or role in mapped:
            cause = f"there is no column named {name!r}; the columns are {listed(sheet.header, 20)}"
            fail(sheet.path, sheet.header_line, f"{cause}. To mend that, {_how_to_map(role)}")
    return places


def _cancellations(
    sheet: Sheet, body: Body, places: Mapping[str, int], how: Reading, booked: np.ndarray | None, dated: bool
) -> np.ndarray:
    """One on the day of its booking is never before it, though only the booking may have a time of day."""
    if booked is None:
        fail(sheet.path, sheet.header_line, f"cancellations need the column `booked`; {_how_to_map('booked')}")
    days = np.full(len(booked), np.nan)
    if (given := filled(body.columns[places["cancelled"]])).any():
        days[given] = _days_of("cancelled", sheet, body.only(given), places, how, dated)
    if (early := days < np.floor(booked)).any():
        fail(sheet.path, body.lines[early.argmax()], "the booking is cancelled before the day on which it was booked")
    return np.maximum(days, booked)


def _days_of(role: str, sheet: Sheet, body: Body, places: Mapping[str, int], how: Reading, dated: bool) -> np.ndarray:
    """They must be dates if the first nights are `dated`, and else numbers."""
    days, own_dated = _days(sheet, body, places[role], how)
    if own_dated != dated:
        fail(sheet.path, body.lines[0], f"first_night and {role} must both be dates, or both be numbers of days")
    return days


def _days(sheet: Sheet, body: Body, place: int, how: Reading) -> tuple[np.ndarray, bool]:
    """A column of dates or numbers as days, and whether they were dates."""
    labels = body.labels(place)
    column = TimeColumn(sheet, labels, body.lines, how)
    if (seconds := column.settled_calendar()) is not None:
        return seconds[labels.codes] / DAY, True
    if column.readings[0].form.dated:
        fail(sheet.path, body.lines[0], f"{labels.text(0)!r} in {sheet.header[place]!r} is no date with a year")
    days = column.readings[0].values[labels.codes]
    if (large := np.abs(days) > LAST_DAY).any():
        cause = f"{labels.text(int(large.argmax()))!r} in {sheet.header[place]!r} is too large for the number of a day"
        fail(sheet.path, body.lines[large.argmax()], f"{cause}; if it is a date, give a time_format such as '%Y%m%d'")
    return days, False


def _room_types(sheet: Sheet, body: Body, place: int, known: Sequence[str]) -> np.ndarray:
    labels = read_ids(sheet.path, "room_type", body.labels(place))
    for name, row in zip(labels.texts(), labels.first_rows(), strict=True):
        if name not in known:
            fail(sheet.path, body.lines[row], f"the room type {name!r} is not among `rooms`, {listed(list(known))}")
    return np.array([known.index(name) for name in labels.texts()])[labels.codes]
