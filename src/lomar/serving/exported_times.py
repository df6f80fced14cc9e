"""The times that arrivals came with, which may be in any form, as one column that a log can have."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.errors import InputError
from lomar.text import counted
from lomar.timing.form import TimeForm
from lomar.timing.strays import filled, strays
from lomar.timing.timeline import LARGEST, Stamp, Timeline
from lomar.timing.units import DAY, epoch_unit
from lomar.timing.zones import offset_text

KINDS = (TimeForm(), TimeForm(dated=True, unit="s"))  # that are tried if the model's own does not fit

log = logging.getLogger(__name__)


class Sent(NamedTuple):
    """The times of one episode."""

    times: Callable[[], Iterable[Any]]  # as its arrivals gave them
    timeline: Timeline  # of the model that decided them
    day: str  # the ISO date that the journal has for it


class Decided(NamedTuple):
    """When the arrivals of one episode were decided. NaN stands for what is not known."""

    instant: np.ndarray
    local: np.ndarray
    offset: np.ndarray
    units: list[str | None]  # that each time counted in
    day_zero: int | None  # the date from which `local` counts, if any time gave one
    timeline: Timeline  # that read them

    def later_instant(self, index: int, time: Any) -> float | None:
        """Of a `time` that follows the arrival at this `index`. None if it does not, or if either cannot be read."""
        instant, local, offset = (own.item(index) for own in (self.instant, self.local, self.offset))
        if math.isnan(instant):
            return None
        known_offset = None if math.isnan(offset) else int(offset)
        stamp = _read(self.timeline, time, Stamp(instant, local, None, None, known_offset, self.day_zero, local))
        return stamp.instant if stamp and stamp.instant >= instant else None


class ExportedTimes(NamedTuple):
    form: TimeForm
    columns: list[pa.Array]  # for each episode; none at all if the log has no times
    decided: list[Decided]


def exported_times(episodes: Sequence[Sent], latest: TimeForm, usual_length: float) -> ExportedTimes:
    """In the form of the `latest` model if most times have it, and else in the one that most have.

    An arrival that lacks such a time gets a neighbour's. `usual_length` is that of an episode, by that model's clock.
    """
    if latest.dayfirst is None and any(_has_month_first(next(iter(own.times()))) for own in episodes):
        latest = replace(latest, dayfirst=False)
    for kind in (latest, *KINDS):
        form = _in_kind(latest, kind)
        read = [_decided(own, form) for own in episodes]
        if not form.has_durations:  # with them, every time was checked as it came, and places were held by it
            far = strays([own.local for own in read], usual_length if kind is latest else 0.0)
            for own, stray in zip(read, far, strict=True):
                own.instant[stray] = own.local[stray] = np.nan
        missing = sum(int(np.isnan(own.local).sum()) for own in read)
        if 2 * missing < sum(len(own.local) for own in read):
            if missing:
                log.warning("For %s with no readable time, the log has a neighbour's.", counted(missing, "arrival"))
            columns = _timestamps(read, episodes, form) if form.dated else _numbers(read)
            return ExportedTimes(form, columns, read)
    if any(time is not None for own in episodes for time in own.times()):
        log.warning("The log has no times, as most arrivals lack one in a common form.")
    return ExportedTimes(latest, [], [])


def _in_kind(form: TimeForm, kind: TimeForm) -> TimeForm:
    return replace(form, dated=kind.dated, unit=kind.unit, since_1970=kind.since_1970)


def _has_month_first(time: Any) -> bool:
    return not TimeForm(dayfirst=True).readings(time) and bool(TimeForm(dayfirst=False).readings(time))


def _decided(episode: Sent, wanted: TimeForm) -> Decided:
    """As its own model read the times, but in the `wanted` kind and on its local clock."""
    own = episode.timeline.form
    form = replace(_in_kind(own, wanted), clock=wanted.clock)
    form = form if own.dayfirst is not None else replace(form, dayfirst=wanted.dayfirst)
    timeline = replace(episode.timeline, form=form)
    present = None
    stamps = []
    for time in episode.times():
        stamps.append(stamp := _in_order(timeline, time, present))
        present = stamp or present
    rows = [(own.instant, own.local, own.offset) if own else (None,) * 3 for own in stamps]
    instant, local, offset = np.array(rows, float).T
    day_zero = present.day_zero if present else None
    return Decided(instant, local, offset, [own and own.unit for own in stamps], day_zero, timeline)


def _in_order(timeline: Timeline, time: Any, present: Stamp | None) -> Stamp | None:
    stamp = _read(timeline, time, present)
    return stamp and timeline.in_order(stamp, present)


def _read(timeline: Timeline, time: Any, present: Stamp | None) -> Stamp | None:
    form = timeline.form
    if time is None or (form.time_format and not form.dated):
        return None
    try:
        stamp = timeline.stamp(time, present)
    except InputError:
        return None
    misfit = form.since_1970 and not form.has_durations and epoch_unit(stamp.instant, stamp.instant) != form.unit
    return None if misfit or abs(stamp.instant) >= LARGEST else stamp


def _whole(episodes: list[np.ndarray]) -> list[np.ndarray]:
    """Without NaN. An episode that has no value at all spreads its arrivals over those of the last that has."""
    model = next(filled(own) for own in episodes if not np.isnan(own).all())
    whole = []
    for own in episodes:
        if np.isnan(own).all():
            whole.append(model[np.linspace(0, len(model) - 1, len(own)).astype(int)])
        else:
            whole.append(model := filled(own))
    return whole


def _numbers(read: list[Decided]) -> list[pa.Array]:
    return list(map(pa.array, _whole([own.instant for own in read])))


def _timestamps(read: list[Decided], episodes: Sequence[Sent], form: TimeForm) -> list[pa.Array]:
    """With offsets if any is known. Among episodes that have dates, bare times of day get the journal's date."""
    dated = any(own.day_zero is not None for own in read)
    zone = form.clock.zone if dated else None
    days = (np.datetime64(own.day, "D").astype(int) * DAY * dated for own in episodes)
    walls = _whole(
        [own.local + (day if own.day_zero is None else own.day_zero) for own, day in zip(read, days, strict=True)]
    )
    if zone:
        pairs = zip(read, walls, strict=True)
        offsets = [np.where(np.isnan(own.offset), form.clock.offsets_showing(wall), own.offset) for own, wall in pairs]
    elif all(np.isnan(own.offset).all() for own in read):
        return [pa.array(_microseconds(wall)) for wall in walls]
    else:
        offsets = _whole([own.offset for own in read])
    kinds = np.unique(np.concatenate(offsets))
    if zone or len(kinds) == 1:
        kind = pa.timestamp("us", zone or offset_text(int(kinds[0])))
        return [
            pa.array(_microseconds(wall - own).astype(np.int64), kind) for wall, own in zip(walls, offsets, strict=True)
        ]
    return [_as_text(wall, own) for wall, own in zip(walls, offsets, strict=True)]


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    return (seconds * 1e6).round().astype("datetime64[us]")


def _as_text(walls: np.ndarray, offsets: np.ndarray) -> pa.Array:
    """A typed column has one zone, and these offsets are of none that has a name."""
    texts = np.datetime_as_string(_microseconds(walls)).tolist()
    return pa.array([text + offset_text(int(own)) for text, own in zip(texts, offsets, strict=True)])
