"""Writing episodes in long form, so that `read_table` gives them back."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lomar.machine.files import write_csv
from lomar.matching import Clock, Edges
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
    names, times = [as_text(name) for name in item_names], _times(edges, clock, form)
    durations = form.as_written(edges.duration)
    episodes, timed = np.arange(edges.n_episodes).repeat(edges.lengths), len(edges.time) > 0

    values, absent = (edges.weight, 0.0) if unserved_cost is None else (unserved_cost - edges.weight, "NA")

    def rows() -> Iterator[tuple[Any, ...]]:
        for arrival, key in enumerate(zip(episodes.tolist(), edges.position.tolist(), *times, strict=True)):
            own = slice(*edges.first_edge[arrival : arrival + 2])
            weights = dict(zip(edges.item[own].tolist(), values[own].tolist(), strict=True))
            # Zero weights keep the order of the items, and the place of an arrival that has no edge.
            shown = list(weights or [0]) if arrival else range(len(names))
            lasting = dict(zip(weights, durations[own].tolist(), strict=False))
            yield from ((*key, names[item], weights.get(item, absent), *[lasting.get(item)] * timed) for item in shown)

    write_csv(
        path,
        [
            "episode",
            "arrival",
            *["time"] * len(times),
            "item",
            "cost" if unserved_cost else "weight",
            *["duration"] * timed,
        ],
        rows(),
    )


def _times(edges: Edges, clock: Clock | None, form: TimeForm) -> list[list[Any]]:
    """A column of times, or none."""
    if clock is None or np.isnan(edges.progress).all():
        return []
    times = edges.time if len(edges.time) else clock.time_at(np.nan_to_num(edges.progress, nan=1.0))
    if not clock.dated:
        return [times.tolist()]
    in_utc = len(edges.time) and form.clock.zone and times.max() >= 365 * DAY  # instants, and not the local clock's
    return [np.datetime_as_string((times * 1e6).astype("M8[us]"), timezone="UTC" if in_utc else "naive").tolist()]
