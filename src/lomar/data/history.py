"""The days that a model remembers and those of later logs, as one run of days in which each stands once."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lomar.data.known_times import KnownTimes
from lomar.data.remembered import table_of
from lomar.data.seen import fingerprints
from lomar.data.tables import Table
from lomar.data.tables.times import Times
from lomar.matching import Clock, Edges
from lomar.timing.units import DAY


class Source(NamedTuple):
    """Some days. All sources have the same items."""

    table: Table
    capacities: np.ndarray  # [D, U]


class Day(NamedTuple):
    source: int
    number: int  # within it
    fingerprint: tuple[int, int]  # with how many earlier days of its source have the same


class History(NamedTuple):
    table: Table  # a day's times are NaN if they are not in the form of the newest log's
    capacities: np.ndarray  # [D, U]
    source: np.ndarray  # [D] from which each day was taken


def history_of(sources: Sequence[Source], clock: Clock | None, seen: Mapping[str, Any] | None) -> History:
    """`sources` are in order of age. The `clock` and the `seen_record` are those of the model so far."""
    days: list[Day] = []
    for number, source in enumerate(sources):
        days = _merged(days, _days_of(number, source), sources)
    groups = [
        (source, np.array([day.number for day in own]))
        for source, own in itertools.groupby(days, lambda day: day.source)
    ]
    parts = [sources[source].table.days(numbers) for source, numbers in groups]
    edges = Edges.joined([part.edges for part in parts])
    newest = sources[-1].table
    names = _distinct([name for part in parts for name in part.episode_names])
    origin = np.array([day.source for day in days])
    times = _joined_times(parts, edges, origin == len(sources) - 1, clock, seen)
    capacities = np.concatenate([sources[source].capacities[numbers] for source, numbers in groups])
    return History(table_of(newest.path, edges, newest.item_names, names, times, newest.bundles), capacities, origin)


def dates_of(table: Table) -> np.ndarray | None:
    """[D] when each day began, if its times have real dates."""
    if (times := table.times) is None:
        return None
    first = times.values[table.edges.first_arrival[:-1]]
    return first if times.form.since_1970 or (times.dated and np.nanmax(first, initial=0) > 365 * DAY) else None


def _days_of(number: int, source: Source) -> list[Day]:
    days = []
    earlier = Counter[int]()
    for day, fingerprint in enumerate(fingerprints(source.table)):
        days.append(Day(number, day, (fingerprint, earlier[fingerprint])))
        earlier[fingerprint] += 1
    return days


def _merged(older: list[Day], newer: list[Day], sources: Sequence[Source]) -> list[Day]:
    """The older days come first, but for those that are known to follow all the newer ones."""
    again = {day.fingerprint for day in newer}
    shared = [place for place, day in enumerate(older) if day.fingerprint in again]
    cut = len(older)
    if shared and (later := older[shared[-1] + 1 :]):
        ends_there = older[shared[-1]].fingerprint == newer[-1].fingerprint
        ours, theirs = (dates_of(sources[day.source].table) for day in (later[0], newer[-1]))
        if ends_there or (ours is not None and theirs is not None and theirs[-1] < ours[later[0].number]):
            cut = shared[-1] + 1
    return [*(day for day in older[:cut] if day.fingerprint not in again), *newer, *older[cut:]]


def _distinct(names: list[str]) -> list[str]:
    """The newest day of a name keeps it."""
    taken = set[str]()
    distinct = []
    for name in reversed(names):
        choices = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        distinct.append(next(choice for choice in choices if choice not in taken))
        taken.add(distinct[-1])
    return distinct[::-1]


def _joined_times(
    parts: list[Table], edges: Edges, newest: np.ndarray, clock: Clock | None, seen: Mapping[str, Any] | None
) -> Times | None:
    """In the form of the latest part that has times. `newest` [D] are the days of the newest log.

    If most of those have times that the model's clock cannot read, clients have changed their unit, and it is the
    other days that lose their times.
    """
    if not (forms := [part.times.form for part in parts if part.times]):
        return None
    kind = forms[-1].dated, forms[-1].unit
    values = np.concatenate(
        [
            part.times.values
            if part.times and (part.times.dated, part.times.form.unit) == kind
            else np.full(len(part.arrivals), np.nan)
            for part in parts
        ]
    )
    if clock and clock.dated == forms[-1].dated:
        first = values[edges.first_arrival[:-1]]
        far = KnownTimes.of(clock, seen).far(first, first)
        changed = 2 * edges.lengths[far & newest].sum() > edges.lengths[newest].sum()
        values[(far != changed).repeat(edges.lengths)] = np.nan
    return Times(values, forms[-1])
