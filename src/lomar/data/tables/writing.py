"""Writing episodes in long form, so that `read_table` gives them back."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lomar.machine.files import write_csv
from lomar.matching import Clock, Edges
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, DURATION, TIME, WEIGHT, Field
from lomar.text import as_text
from lomar.timing.form import TimeForm
from lomar.timing.units import DAY

TICK = 1e-6  # dates are written to the microsecond


def write_table(path: str | Path, weights: np.ndarray, item_names: Sequence[str]) -> None:
    """`weights` are [episodes, arrivals, items]."""
    write_edges(path, Edges.from_dense(weights), item_names)


def write_edges(
    path: str | Path,
    edges: Edges,
    item_names: Sequence[str],
    clock: Clock | None = None,
    unserved_cost: float | None = None,
    form: TimeForm | None = None,
) -> None:
    """With a `clock`, each arrival gets a time at which it reads the arrival's progress.

    With `unserved_cost`, the weights are savings, and are written as costs. Times and durations are written so
    that a model whose log had this `form` reads them back.
    """
    form = form or TimeForm()
    names = [as_text(name) for name in item_names]
    of_arrivals = {"episode": np.arange(edges.n_episodes).repeat(edges.lengths), "arrival": edges.position}
    of_arrivals |= _time_columns(edges, clock, form)
    of_edges = {"cost": unserved_cost - edges.weight} if unserved_cost else {WEIGHT.name: edges.weight}
    for field, values in edges.without(TIME, CANCELLED).fields.items():
        columns = of_edges if field.owner == "edge" else of_arrivals
        columns[field.name] = _as_written(field, values, form)
    no_edge = ["NA" if unserved_cost else 0.0, *[None] * (len(of_edges) - 1)]

    def rows() -> Iterator[tuple[Any, ...]]:
        for arrival, key in enumerate(zip(*(column.tolist() for column in of_arrivals.values()), strict=True)):
            own = slice(*edges.first_edge[arrival : arrival + 2])
            cells = zip(*(column[own].tolist() for column in of_edges.values()), strict=True)
            by_item = dict(zip(edges.item[own].tolist(), cells, strict=True))
            # Zero weights keep the order of the items, and the place of an arrival that has no edge.
            shown = list(by_item or [0]) if arrival else range(len(names))
            yield from ((*key, names[item], *by_item.get(item, no_edge)) for item in shown)

    write_csv(path, [*of_arrivals, "item", *of_edges], rows())


def _as_written(field: Field, values: np.ndarray, form: TimeForm) -> np.ndarray:
    """A field's default is an empty cell."""
    if field is DURATION:
        return form.as_written(values)
    if field is ACTUAL_DURATION:
        return _empty_where(np.isnan(values), form.as_written(values))
    return _empty_where(values == field.default, values)


def _empty_where(empty: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(empty, np.array(None), values)


def _time_columns(edges: Edges, clock: Clock | None, form: TimeForm) -> dict[str, np.ndarray]:
    """Those of the times of arrivals and of cancellations, as far as the episodes have them."""
    times = _times(edges, clock)
    dated = times is not None and (clock.dated if clock else form.dated)
    in_utc = edges.timed and form.clock.zone and edges.time.max() >= 365 * DAY  # instants, and not the local clock's

    def written(values: np.ndarray) -> np.ndarray:
        if not dated:
            return values
        return np.datetime_as_string((values * 1e6).round().astype("M8[us]"), timezone="UTC" if in_utc else "naive")

    columns = {} if times is None else {TIME.name: written(times)}
    if CANCELLED in edges.fields:
        stood = np.isinf(edges.cancelled)
        instants = _after(edges, edges.position + 1 if times is None else times, np.where(stood, 0, edges.cancelled))
        columns[CANCELLED.name] = _empty_where(stood, written(instants))
    return columns


def _times(edges: Edges, clock: Clock | None) -> np.ndarray | None:
    if edges.timed:
        return edges.time
    if clock is None or np.isnan(edges.progress).all():
        return None
    times = clock.time_at(np.nan_to_num(edges.progress, nan=1.0))
    return _without_ties(times, edges) if CANCELLED in edges.fields else times


def _without_ties(times: np.ndarray, edges: Edges) -> np.ndarray:
    """A cancellation's time can point to just one arrival only if that is later than the one before it."""
    tick = max(2 * TICK, 4 * np.spacing(np.abs(times).max()))
    apart = times.copy()
    for arrival in np.flatnonzero(edges.position > 0):
        apart[arrival] = max(apart[arrival], apart[arrival - 1] + tick)
    return apart


def _after(edges: Edges, times: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """[A] the time that lies each of the `delays` after its arrival's. Without durations, they count arrivals."""
    if edges.timed:
        return times + delays
    reached = np.arange(len(times)) + np.ceil(delays).astype(np.int64)
    last = (edges.first_arrival[1:] - 1).repeat(edges.lengths)
    return times[np.minimum(reached, last)] + (reached > last)
