"""Writing episodes in long form, so that `read_table` gives them back."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lomar.machine.files import write_csv
from lomar.matching import Clock, Edges
from lomar.matching.fields import DURATION, TIME, WEIGHT, Field
from lomar.text import as_text
from lomar.timing.form import TimeForm
from lomar.timing.units import DAY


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
    if (times := _times(edges, clock, form)) is not None:
        of_arrivals[TIME.name] = times
    of_edges = {"cost": unserved_cost - edges.weight} if unserved_cost else {WEIGHT.name: edges.weight}
    for field, values in edges.without(TIME).fields.items():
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
    """A plain field's default is an empty cell."""
    if field is DURATION:
        return form.as_written(values)
    return np.where(values == field.default, np.array(None), values)


def _times(edges: Edges, clock: Clock | None, form: TimeForm) -> np.ndarray | None:
    if clock is None or np.isnan(edges.progress).all():
        return None
    times = edges.time if edges.timed else clock.time_at(np.nan_to_num(edges.progress, nan=1.0))
    if not clock.dated:
        return times
    in_utc = edges.timed and form.clock.zone and times.max() >= 365 * DAY  # instants, and not the local clock's
    return np.datetime_as_string((times * 1e6).astype("M8[us]"), timezone="UTC" if in_utc else "naive")
