"""Warnings of what a log seems to lack, or may have been misread in."""

import logging

import numpy as np

from lomar.data.tables.durations import DurationReader
from lomar.data.tables.layout import DATE_NAME, DURATION_NAME, END_NAME, called
from lomar.data.tables.options import how_to_set
from lomar.data.tables.sheet import LINES_IN_A_FILE, Folder, Sheet, Source, how_to_map, line_name
from lomar.data.tables.table import Table
from lomar.matching import Edges
from lomar.matching.fields import ACTUAL_DURATION
from lomar.timing.units import DAY, HOUR, converted, name_of, spoken

NEXT_UNIT = 60  # times as large, as minutes are beside seconds
OTHER_UNIT = 20  # times as long or as short as the rest, a file's durations seem to be in another unit
OUTLYING = 10_000  # times the median, a duration seems to be a slip, such as an end in its place
FEWEST_EDGES = 5  # to tell that of an episode

log = logging.getLogger(__name__)


def warn_of_gaps(source: Sheet, table: Table, n_items: int, unwanted: bool) -> None:
    """`n_items` are those that the log names. Durations are `unwanted` if `columns` says that there are none."""
    edges = table.edges
    count = len(edges.progress)
    one_each = len(edges.item) <= 1.02 * count and (edges.degrees > 1).mean() < 0.02
    if count >= 5 and n_items > 1 and one_each and not table.bundles:  # a request often asks for just one bundle
        log.warning(
            "%s shows no alternatives: its arrivals have one item each, as if it listed only the matches that were "
            "made. lomar can then only learn which to refuse. List every item that could have served an arrival.",
            source.path,
        )
    undated = not table.origin.by_date and "episode" not in table.origin.roles
    if undated and (names := called(DATE_NAME, table.ignored_columns)):
        role = "episode" if table.times else "time"
        advice = how_to_map(**{role: names[0]})
        log.warning("%s: %r is not used. If it holds the dates, %s.", source.path, names[0], advice)
    if not (edges.timed or unwanted or table.bundles):
        _warn_of_unread_durations(source.path, table)


def _warn_of_unread_durations(path: Source, table: Table) -> None:
    if any("d_min" in own for own in table.limits.values()):
        log.warning("%s has no durations, so d_min is not used, and places never come back.", path)
    unused = [*table.ignored_columns, *table.origin.item_columns] if table.times else []
    for role, pattern in (("duration", DURATION_NAME), ("end", END_NAME)):
        if names := called(pattern, unused):
            advice = how_to_map(**{role: names[0]})
            log.warning("%s: if %r holds each job's %s, and places come back, %s.", path, names[0], role, advice)
            return


def warn_of_durations(source: Sheet, table: Table, lines: np.ndarray, reader: DurationReader) -> None:
    """`lines` [E] are those of the table's edges."""
    edges = table.edges
    unit = reader.form.unit
    if not (lasting := edges.duration > 0).any():
        return
    usual = float(np.median(edges.duration[lasting]))
    doubt = _doubt_of_the_unit(edges, usual, unit) if reader.assumed else None
    if doubt == "end":
        advice = how_to_map(end=table.origin.roles["duration"])
        log.warning("%s: the durations look like times. If they are the jobs' ends, %s.", source.path, advice)
    elif doubt:
        taken = name_of(reader.bare_unit) if reader.bare_unit else "in the unit of the times"
        log.warning(
            "%s: the durations name no unit, and are taken to be %s, so a usual job lasts %s, which seems %s. "
            "Give their unit with %s%s.",
            *(source.path, taken, spoken(usual, unit), doubt, how_to_set("duration_unit", "UNIT")),
            ", and that of the times with time_unit" * (unit is None),
        )
    if (longest := float(edges.duration.max())) > OUTLYING * usual:
        cause = f"the longest job lasts {spoken(longest, unit)}, over {OUTLYING:,} times as long as a usual one"
        log.warning("%s: %s; it is on %s.", source.path, cause, line_name(source.path, lines[edges.duration.argmax()]))
    if ACTUAL_DURATION in edges.fields:
        _warn_of_unlike_actual_durations(source.path, edges, unit)
    if reader.bare:
        _warn_of_a_changing_unit(source.path, table, lines, lasting)


def _warn_of_unlike_actual_durations(path: Source, edges: Edges, unit: str | None) -> None:
    if not (both := (edges.duration > 0) & (edges.actual_duration > 0)).any():
        return
    planned, actual = (float(np.median(own[both])) for own in (edges.duration, edges.actual_duration))
    if not 1 / OTHER_UNIT < actual / planned < OTHER_UNIT:
        log.warning(
            "%s: a usual job is planned to last %s, and really lasts %s. If their units differ, write both in one.",
            *(path, spoken(planned, unit), spoken(actual, unit)),
        )


def _doubt_of_the_unit(edges: Edges, usual: float, unit: str | None) -> str | None:
    """Jobs seem short if they would still fit into an episode in the next larger unit."""
    start = edges.time[edges.arrival]
    if start.min() > 0 and (edges.duration >= start).all() and usual < 1.01 * np.median(start):
        return "end"
    length = float(np.median(edges.time[edges.first_arrival[1:] - 1] - edges.time[edges.first_arrival[:-1]]))
    hour, day = (converted(float(seconds), "s", unit) if unit else 0.0 for seconds in (HOUR, DAY))
    if NEXT_UNIT * usual <= max(length, 2 * hour):
        return "short"
    return "long" if usual > max(2 * length, day) > 0 else None


def _warn_of_a_changing_unit(path: Source, table: Table, lines: np.ndarray, lasting: np.ndarray) -> None:
    """From one file of a folder to another, or else from one episode to another."""
    edges = table.edges
    unit = table.times.form.unit if table.times else None
    if isinstance(path, Folder) and len(path.files) > 1:
        group = lines // LINES_IN_A_FILE
        names = [file.name for file in path.files]
        fewest = 1
    else:
        names = [f"the episode {name!r}" for name in table.episode_names]
        group = np.arange(edges.n_episodes).repeat(edges.sizes)
        fewest = FEWEST_EDGES
    counts = np.bincount(group[lasting], minlength=len(names))
    if len(told := np.flatnonzero(counts >= fewest)) < 2:
        return
    usual = np.exp(np.bincount(group[lasting], np.log(edges.duration[lasting]), len(names))[told] / counts[told])
    if usual.max() > OTHER_UNIT * usual.min():
        log.warning(
            "%s: a usual job lasts %s in %s, and %s in %s. If their units differ, write all durations in one.",
            *(path, spoken(usual.max(), unit), names[told[usual.argmax()]]),
            *(spoken(usual.min(), unit), names[told[usual.argmin()]]),
        )
