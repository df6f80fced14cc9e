"""Which rows of a log make up an episode, and the order of episodes."""

import logging
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels
from lomar.data.tables.folder import episode_names, keys_of
from lomar.data.tables.ids import id_of
from lomar.data.tables.options import Inherited, Reading, how_to_set
from lomar.data.tables.periods import UNCUT, Period
from lomar.data.tables.sheet import LINES_IN_A_FILE, Folder, Sheet, fail, plain
from lomar.data.tables.times import TimeColumn
from lomar.text import listed
from lomar.timing.moments import formats_for
from lomar.timing.units import DAY, HOUR
from lomar.timing.zones import UTC

SHARD = re.compile(r"(^|/)(part|shard|chunk)[-_.]?\d|[-_]0{4}|^0{3}|[0-9a-f]{8}-[0-9a-f]{4}|_\d{5}_\w{5}_", re.I)
ISO_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_/.](\d\d?)(?:[-_/.](\d\d?))?|-?W(\d\d)|([01]\d)([0-3]\d))(?!\d)")

log = logging.getLogger(__name__)


class Cut(NamedTuple):
    episodes: Labels  # of each row
    how: str  # in words
    by_time: bool = False
    file_names: list[str] | None = None  # other names for the episodes, if each is also one file


def cut_episodes(sheet: Sheet, lines: np.ndarray, named: Labels | None, times: TimeColumn | None, how: Reading) -> Cut:
    """By the `period` if one is given, else by the episode column, else by the day, else by the file."""
    asked = how.period not in (None, *UNCUT)
    wanted = asked or (named is None and how.period is None)
    if wanted and times and (cut := _by_time(sheet, lines, times, how)):
        return cut
    if asked and not isinstance(how.period, Inherited):
        fail(sheet.path, None, f"period={how.period} needs a time column with dates")
    if asked or how.day_starts is not None:
        log.warning("%s is not cut by its dates, so `period` and `day_starts` are not used.", sheet.path)
    if named is not None:
        return Cut(named, "the episode column names the episodes")
    if isinstance(sheet.path, Folder) and len(sheet.path.files) > 1 and how.period != "none":
        files = _files(sheet.path, lines)
        for file, keys in zip(sheet.path.files, keys_of(sheet.path), strict=True):
            if "" in keys.values():
                fail(file, None, "its subfolder would name its episode, but is that of rows with an empty cell")
        if how.period is None and any(map(SHARD.search, files.texts())):
            log.warning(
                "%s: the files look like shards of one table, but each is read as an episode, as there is no episode "
                "column and no time with dates. Add either or, for one pool of arrivals, set %s.",
                *(sheet.path, how_to_set("period", "none")),
            )
        return Cut(files, f"the files' names give the episodes: {listed(files.texts(), 3)}")
    name = episode_names(sheet.path)[0] if isinstance(sheet.path, Folder) and how.period != "none" else "0"
    return Cut(Labels(np.zeros(len(lines), np.int32), pa.array([name])), "all arrivals are one episode")


def _files(folder: Folder, lines: np.ndarray) -> Labels:
    return Labels.of(pa.chunked_array([pa.array(episode_names(folder)).take(lines // LINES_IN_A_FILE)]))


def _by_time(sheet: Sheet, lines: np.ndarray, times: TimeColumn, how: Reading) -> Cut | None:
    if (seconds := times.settled_calendar()) is None:
        if (seconds := times.as_serial_dates()) is None:
            return None
        if how.period is None:
            log.warning("%s: if the times are a spreadsheet's dates, set %s.", sheet.path, how_to_set("period", "day"))
            return None
    period = Period.of(how.period, how.day_starts)
    starts = Labels.of(period.starts(seconds))
    names = pa.array([id_of(name) for name in period.names(starts.values.to_numpy())])
    days = Labels(starts.codes[times.labels.codes], names)
    by_default = how.period is None and how.day_starts is None
    file_names = None
    if isinstance(sheet.path, Folder) and by_default and len(sheet.path.files) > 1:
        files = _files(sheet.path, lines)
        if np.array_equal(files.codes, days.codes):
            file_names = files.texts()
        elif _are_shifts(files.codes, seconds[times.labels.codes]):
            return Cut(files, f"each file is one shift through midnight, and an episode: {listed(files.texts(), 3)}")
        elif keys := _other_keys(sheet.path, how):
            advice = f"To keep them apart, set {how_to_set('period', 'file')}"
            log.warning("%s: a day joins the subfolders of every %s. %s.", sheet.path, listed(sorted(keys)), advice)
    if by_default and len(names) > 1:
        _warn_of_a_busy_midnight(sheet, seconds)
        _warn_of_days_in_utc(sheet, seconds, times)
    return Cut(days, f"the time column is cut into {period}", True, file_names)


def _other_keys(folder: Folder, how: Reading) -> set[str]:
    """The keys of subfolders that give neither a date nor a column that is read, such as a region."""
    read = {plain(str((how.columns or {}).get(role) or role)) for role in ("item", "arrival", "weight")}
    keys = {key for own in keys_of(folder) for key, value in own.items() if not value[:1].isdigit()}
    return {key for key in keys if plain(key) not in read}


def _warn_of_days_in_utc(sheet: Sheet, seconds: np.ndarray, times: TimeColumn) -> None:
    """UTC is seldom the local clock. That is harmless if its midnight falls in the longest pause of the day."""
    reading = times.readings[0]
    if reading.form.clock != UTC:
        return
    advice = f"Set {how_to_set('timezone', 'ZONE')} for local days, or {how_to_set('day_starts', 'HOUR')}"
    if not reading.form.dated:
        cause = "the times are taken to count from 1970, and days are cut in UTC"
        log.warning("%s: %s. %s; or period=none if they are no dates.", sheet.path, cause, advice)
    elif np.diff(of_day := np.sort(seconds % DAY)).max(initial=0) > of_day[0] + DAY - of_day[-1]:
        log.warning("%s: the times are in UTC, and days are cut at its midnight. %s.", sheet.path, advice)


def _are_shifts(file: np.ndarray, seconds: np.ndarray) -> bool:
    """Whether each file begins on a date of its own, and the pauses between files are longer than any within."""
    order = seconds.argsort(kind="stable")
    seconds = seconds[order]
    between = np.diff(file[order]) != 0
    if not between.any() or between.sum() != file.max():
        return False
    pauses = np.diff(seconds)
    first = seconds[np.append(True, between)]
    last = seconds[np.append(between, True)]
    apart = pauses[between].min() > pauses[~between].max(initial=0)
    return bool(apart and (last - first).max() < DAY and np.diff(first // DAY).all())


def _warn_of_a_busy_midnight(sheet: Sheet, seconds: np.ndarray) -> None:
    counts = np.bincount((seconds % DAY // HOUR).astype(np.int64), minlength=24)
    around = counts + np.roll(counts, 1)  # the two hours around each full hour
    if min(counts[0], counts[-1]) > 0 and around[0] >= 5 and (quiet := np.flatnonzero(around == 0)).size:
        hour = quiet[len(quiet) // 2]
        log.warning(
            "%s: days are cut at midnight, when arrivals are still coming, though none comes around %02d:00. "
            "To keep each night whole, set %s.",
            *(sheet.path, hour, how_to_set("day_starts", hour)),
        )


def in_order_of_dates(
    sheet: Sheet, episodes: Labels, times: TimeColumn | None, time_codes: np.ndarray | None, dayfirst: bool | None
) -> np.ndarray | None:
    """The episodes by the dates of their first arrivals, or else by those in their names. None if there are none.

    `episodes` and `time_codes` have a row for each arrival.
    """
    names = episodes.texts()
    orders = []
    for seconds in times.calendars() if times else ():
        first, last = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        np.minimum.at(first, episodes.codes, own := seconds[time_codes])
        np.maximum.at(last, episodes.codes, own)
        order = first.argsort(kind="stable")
        if np.ptp(first) >= DAY or (first[order][1:] > last[order][:-1]).all():  # or they are takes of the same day
            orders.append(order)
    if not orders or any((order != orders[0]).any() for order in orders):
        orders = _orders_by_name(names, dayfirst) or orders
    if not orders:
        numbers = [int(found[0]) for name in names if len(found := re.findall(r"\d{1,18}", name)) == 1]
        if len(numbers) == len(names) > 3 and numbers == sorted(set(numbers), reverse=True):
            log.warning(
                "%s: the episodes count down, and have no dates; the first is taken for the oldest.", sheet.path
            )
        return None
    if all((order == orders[0]).all() for order in orders):
        return orders[0]
    for order in orders:  # the file's own order bears one reading out
        if (np.diff(order) > 0).all() or (np.diff(order) < 0).all():
            return order
    fail(sheet.path, None, "the dates are ambiguous, and the order of episodes depends on it; set `dayfirst`")


def _dates_in(names: list[str], dayfirst: bool | None) -> list[list[Any]]:
    """The names as times, for each way to read them all."""
    readings: list[list[Any]] = []
    for candidate in formats_for(names[0], dayfirst, None):
        with suppress(ValueError, OverflowError):
            if not candidate.wraps_after and (candidate.order != "ymd" or not readings):
                readings.append([candidate.read(name)[:2] for name in names])
    return readings


def _orders_by_name(names: list[str], dayfirst: bool | None) -> list[np.ndarray]:
    readings = _dates_in(names, dayfirst)
    if not readings and all(map(ISO_DATE.search, names)):
        readings = [[[int(part) for part in ISO_DATE.findall(name)[0] if part] for name in names]]
    return [np.array(sorted(range(len(names)), key=dates.__getitem__)) for dates in readings]


def same_days(names: list[str], others: list[str], dayfirst: bool | None) -> list[str] | None:
    """For each of `names`, that of `others` which spells the same date; None unless just one reading finds them all."""
    by_date = [dict(zip(dates, others, strict=True)) for dates in _dates_in(others, dayfirst)]
    found = {
        tuple(known[date] for date in dates)
        for dates in _dates_in(names, dayfirst)
        for known in by_date
        if known.keys() >= set(dates)
    }
    return list(found.pop()) if len(found) == 1 else None
