"""A hotel's season as episodes of bundles. An item is a type of room on one night, and a bundle is a stay."""

import logging
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.tables.bookings import BookingRows, read_bookings
from lomar.data.tables.ids import id_of
from lomar.data.tables.options import Reading
from lomar.data.tables.sheet import fail, line_name
from lomar.errors import number, one_of, refuse, whole
from lomar.matching.edges import runs
from lomar.text import counted

CROSSINGS = ("split", "cut", "refuse")
LONGEST_EPISODE = 92  # nights; the bundles table grows with the cube of this

log = logging.getLogger(__name__)


def hotel_tables(
    bookings: Any,
    rooms: Mapping[str, int],
    *,
    max_rate: float | None = None,
    upgrades: Mapping[str, Mapping[str, float]] | None = None,
    episode_nights: int = 14,
    start: Any = None,
    crossing: str = "split",
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
) -> dict[str, pa.Table]:
    """Turn a hotel's bookings into the tables that `lomar.train` takes.

    The season is cut into episodes of equal length. The item "double night 3" is the double rooms on an episode's third
    night, and the bundle "double nights 3-5" takes one of them on each of three nights. There is a bundle for every
    stay that fits into an episode. The season ends with the last episode in which a stay begins.

    Parameters
    ----------
    bookings : path or frame
        A row for each request, with `room_type`, `first_night` and `nights`. It should have `rate`, the price of a
        night, or else each night counts 1; and `booked`, when the request came, or else the rows are in that order.
        Days are dates, or numbers.
    rooms : mapping
        The number of rooms of each type.
    max_rate : float, optional
        The most that a night can ever cost, from which `w_max` follows. Without it the guard has no bound to go by.
    upgrades : mapping, optional
        For a type, the others that its guests also take, each with the share of the rate that this counts for, as in
        `{"single": {"double": 0.95}}`.
    episode_nights : int, default 14
        The length of an episode, at most 92. With whole weeks, each night keeps its day of the week.
    start : str, date or int, optional
        Any night with which an episode begins. By default it is the earliest first night.
    crossing : {"split", "cut", "refuse"}, default "split"
        A stay that runs past the end of an episode becomes a request in each episode that it touches; or loses its
        later nights; or is refused. The first two give a warning that counts such stays. "cut" is only for
        experiments, as it makes the next episode look emptier than it is.
    columns : mapping, optional
        Your column for each role, as in `{"first_night": "check_in"}`. The role `cancelled`, the day on which a
        booking was called off, is read only if it is named here. The log then has a column of that name, for which
        training needs `dataset.columns.cancelled=cancelled`.
    encoding, decimal, dayfirst, sheet, time_format : optional
        As for `read_table`.

    Returns
    -------
    dict of pyarrow.Table
        `log`, `items` and `bundles`. The log's `time` is in days from the episode's first night, so mostly negative.

    Raises
    ------
    ValueError
        If an argument or the table cannot be used. The message names the file and the line.

    Examples
    --------
    >>> tables = lomar.hotel_tables("bookings.csv", {"single": 4, "double": 6}, max_rate=250)
    >>> run = lomar.train(**tables, rho=0.8)
    """
    how = Reading.among(locals()).checked()
    length = whole("episode_nights", episode_nights, 1, LONGEST_EPISODE)
    one_of("crossing", crossing, CROSSINGS)
    if not isinstance(rooms, Mapping) or not rooms:
        refuse("rooms", rooms, "a mapping from each room type to its number of rooms")
    counts = {id_of(kind): whole(f"rooms[{kind}]", count, 0) for kind, count in rooms.items()}
    shares = _shares(list(counts), upgrades or {})
    rows = read_bookings(bookings, list(counts), how)
    dearest = _dearest(rows, max_rate)
    origin = _origin(rows, start, length)
    parts = _parts(rows, origin, length, crossing)
    return {
        "log": _log(rows, parts, list(counts), shares, origin, length),
        "items": _items(counts, length),
        "bundles": _bundles(list(counts), length, dearest),
    }


class _Parts(NamedTuple):
    """What stays have in each episode. Nights count from the episode's first, which is 1."""

    booking: np.ndarray
    episode: np.ndarray
    first: np.ndarray
    last: np.ndarray


def _shares(kinds: list[str], upgrades: Any) -> np.ndarray:
    """[booked type, given type] of the rate."""
    if not isinstance(upgrades, Mapping) or not all(isinstance(own, Mapping) for own in upgrades.values()):
        refuse("upgrades", upgrades, "a mapping such as {'single': {'double': 0.95}}")
    shares = np.eye(len(kinds))
    for booked, others in upgrades.items():
        for given, share in others.items():
            pair = tuple(kinds.index(one_of("upgrades", id_of(kind), kinds)) for kind in (booked, given))
            shares[pair] = number(f"upgrades[{booked}][{given}]", share, 0, 1, above=True)
    return shares


def _dearest(rows: BookingRows, max_rate: float | None) -> float:
    """The most that a night can earn."""
    if rows.rate is None:
        log.warning(
            "%s has no column `rate`, so each night counts 1. If it has rates, name them in `columns`.", rows.path
        )
        return 1.0
    dearest = math.inf if max_rate is None else number("max_rate", max_rate, above=True)
    if (above := rows.rate > dearest).any():
        row = above.argmax()
        fail(rows.path, rows.lines[row], f"the rate {rows.rate[row]:g} for a night is above max_rate={dearest:g}")
    return dearest


def _origin(rows: BookingRows, start: Any, length: int) -> int:
    """The first night of the first episode."""
    earliest = int(rows.first_night.min())
    if start is None:
        return earliest
    if not rows.dated:
        return earliest - (earliest - whole("start", start, -(10**9))) % length
    try:
        night = np.datetime64(str(start)[:10], "D")
    except ValueError:
        night = None
    if str(night) != str(start)[:10] or night is None:
        refuse("start", start, "a date such as 2026-01-05, as the bookings have dates")
    return earliest - (earliest - int(night.astype(np.int64))) % length


def _parts(rows: BookingRows, origin: int, length: int, crossing: str) -> _Parts:
    """The season ends with the last episode in which a stay begins."""
    first = rows.first_night - origin
    last = first + rows.nights - 1
    begins, ends = first // length, last // length
    _tell_of_crossings(rows, ends > begins, crossing)
    touched = 1 + (ends.clip(max=begins.max()) - begins) * (crossing == "split")
    booking = np.arange(len(first)).repeat(touched)
    episode = runs(begins, touched)
    first, last = ((night[booking] - episode * length + 1).clip(1, length) for night in (first, last))
    return _Parts(booking, episode, first, last)


def _tell_of_crossings(rows: BookingRows, crosses: np.ndarray, crossing: str) -> None:
    if not crosses.any():
        return
    line = int(rows.lines[crosses.argmax()])
    if crossing == "refuse":
        fail(rows.path, line, "the stay runs past the end of its episode; change episode_nights, start or crossing")
    fate = {
        "split": "Each is a request of its own in every episode that it touches",
        "cut": "Their later nights are left out and hold no room, so the next episode looks emptier than it is",
    }
    count = f"{np.count_nonzero(crosses):,} of {counted(len(crosses), 'stay')}"
    first = line_name(rows.path, line)
    log.warning("%s: past the end of an episode: %s; the first is on %s. %s.", rows.path, count, first, fate[crossing])


def _log(rows: BookingRows, parts: _Parts, kinds: list[str], shares: np.ndarray, origin: int, length: int) -> pa.Table:
    """An arrival is named by its booking's place in the table, from 1."""
    order = parts.episode.argsort(kind="stable")
    part, kind = shares[rows.room_type[parts.booking[order]]].nonzero()
    booking, episode, first, last = (values[order[part]] for values in parts)
    opens = origin + episode * length
    rate = 1.0 if rows.rate is None else rows.rate[booking]
    stays = zip(np.array(kinds, object)[kind], first.tolist(), last.tolist(), strict=True)
    columns = {
        "episode": opens.astype("M8[D]").astype(str) if rows.dated else opens,
        "arrival": booking + 1,
        "item": [_stay_name(*stay) for stay in stays],
        "weight": rate * (last - first + 1) * shares[rows.room_type[booking], kind],
    }
    for name, days in (("time", rows.booked), ("cancelled", rows.cancelled)):
        if days is not None:
            columns[name] = pa.array(days[booking] - opens, from_pandas=True)  # NaN is an empty cell
    return pa.table(columns)


def _items(counts: Mapping[str, int], length: int) -> pa.Table:
    nights = range(1, length + 1)
    rows = [{"item": _night_name(kind, night), "capacity": counts[kind]} for kind in counts for night in nights]
    return pa.Table.from_pylist(rows)


def _bundles(kinds: list[str], length: int, dearest: float) -> pa.Table:
    """Every stay that fits into an episode, as any of them may be asked for one day."""
    spans = [(first, last) for first in range(1, length + 1) for last in range(first, length + 1)]
    rows = [
        {
            "bundle": _stay_name(kind, first, last),
            "item": _night_name(kind, night),
            "w_max": dearest * (last - first + 1),
        }
        for kind in kinds
        for first, last in spans
        for night in range(first, last + 1)
    ]
    return pa.Table.from_pylist(rows)


def _night_name(kind: str, night: int) -> str:
    return f"{kind} night {night}"


def _stay_name(kind: str, first: int, last: int) -> str:
    return f"{kind} nights {first}-{last}"
