"""Telling when times are not in the unit, or from the origin, that a model's clock knows."""

import copy
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lomar.data.tables import Table
from lomar.data.tables.doubts import OTHER_UNIT
from lomar.data.tables.options import how_to_set
from lomar.matching import Clock, Edges
from lomar.matching.fields import DURATION
from lomar.text import counted
from lomar.timing.strays import FAR, filled, strays
from lomar.timing.units import DAY, EPOCH_SECONDS, spoken

ADVICE = "Give times in the form and the unit of the model's log, or refit the model"

log = logging.getLogger(__name__)


class KnownTimes(NamedTuple):
    """The times that a clock can read: bounds on the times themselves, and on how far into an episode they fall."""

    clock: Clock
    low: float
    high: float
    earliest: float
    latest: float

    @classmethod
    def of(cls, clock: Clock, seen: Mapping[str, Any] | None) -> "KnownTimes":
        """`seen` is the model's `seen_record`. Another unit is at least 24 times as large or as small."""
        low = -np.inf
        high = np.inf
        span = clock.length
        if not clock.dated and seen and seen.get("times"):
            first, last = seen["times"]
            spare = max(last - first, span) or np.inf
            low = first / 3 if first > 3 * spare else -FAR * (abs(first) + spare)
            high = max(3 * last, last + FAR * spare)
        elif not clock.dated and clock.day >= DAY and span > clock.day / 100:
            # An older model has no record of its times, but the length of its day gives their unit away.
            unit = clock.day / DAY
            low, high = EPOCH_SECONDS[1] * unit / 1000 if unit > 1 else low, EPOCH_SECONDS[0] * unit * 1000
        reach = FAR * span or np.inf
        return cls(clock, low, high, clock.marks[0] - reach, clock.marks[-1] + reach)

    def far(self, times: Any, first: Any) -> Any:
        """Of one time or an array of them, in episodes whose first arrivals came at `first`."""
        elapsed = self.clock.elapsed(times, first)
        return (times < self.low) | (times > self.high) | (elapsed < self.earliest) | (elapsed > self.latest)


def timed_edges(table: Table, clock: Clock | None) -> Edges:
    """The table's edges, with each arrival's progress by the clock."""
    if clock is None:
        return table.edges
    if table.times is None or table.times.dated != clock.dated:
        kind = "dates or times of day" if clock.dated else "numbers"
        log.warning("%s has no times as the model knows them (%s), so arrivals are counted instead.", table.path, kind)
        return table.edges
    edges = table.edges
    times = table.times.values
    return edges._replace(progress=clock.progress(times, times[edges.first_arrival[:-1]].repeat(edges.lengths)))


def with_known_times(table: Table, clock: Clock | None, seen: Mapping[str, Any] | None, drop: bool = True) -> Table:
    """Warn of times far outside what the model saw. If most are, `drop` them all, so that arrivals are counted."""
    _warn_of_other_durations(table, (seen or {}).get("duration"))
    if clock is None or table.times is None or table.times.dated != clock.dated:
        return table
    edges = table.edges
    times = table.times.values
    first = times[edges.first_arrival[:-1]]
    far = KnownTimes.of(clock, seen).far(times, first.repeat(edges.lengths))
    longest = (times[edges.first_arrival[1:] - 1] - first).max()
    usual = clock.length
    if far.any():
        fault = f"{counted(int(far.sum()), 'time')}, such as {times[far.argmax()]:.15g}, far outside any"
    elif edges.n_episodes > 1 and edges.lengths.max() >= 10 and 0 < 2 * FAR * longest < usual:
        fault = f"episodes that last at most {longest:g}, far outside the {usual:g}"
    else:
        return table
    drop = drop and not 0 < far.mean() < 0.5
    instead = " Arrivals are counted instead." if drop else ""
    log.warning("%s has %s that the model saw.%s", table.path, fault, f"{instead} {ADVICE}." if drop else "")
    if drop:
        (table := copy.copy(table)).times = None
    return table


def without_stray_times(table: Table, clock: Clock | None = None) -> Table:
    """A time that lies far from the rest of its day, as a mistyped one does, becomes its neighbour's.

    How long a day usually is, a model's `clock` tells, or else the table.
    """
    if table.times is None:
        return table
    bounds = table.edges.first_arrival[1:-1]
    days = np.split(table.times.values, bounds)
    far = strays(days, clock.length if clock else float(np.median([np.ptp(own) for own in days])))
    if not (count := int(np.concatenate(far).sum())):
        return table

    def mended(times: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [filled(np.where(stray, np.nan, own)) for own, stray in zip(np.split(times, bounds), far, strict=True)]
        )

    log.warning(
        "%s has %s far from the rest of the day, which a neighbour's replaces.", table.path, counted(count, "time")
    )
    times = table.times
    table = table.copy()
    table.times = times._replace(values=mended(times.values))
    if table.edges.timed:
        table.edges = table.edges._replace(time=mended(table.edges.time))
    return table


def _warn_of_other_durations(table: Table, usual: float | None) -> None:
    """`usual` is the median duration in the model's log."""
    if not (usual and table.times and DURATION in table.edges.fields):
        return
    own = float(np.median(table.edges.duration))
    unit = table.times.form.unit
    if own and not 1 / OTHER_UNIT < own / usual < OTHER_UNIT:
        log.warning(
            "%s: a usual job lasts %s, and in the model's log %s. If the unit differs, set %s.",
            *(table.path, spoken(own, unit), spoken(usual, unit), how_to_set("duration_unit", "UNIT")),
        )
