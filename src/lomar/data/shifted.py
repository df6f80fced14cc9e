"""A log whose last days are shifted, to test on days that are unlike the training days."""

from typing import Any

import numpy as np
import pyarrow as pa

from lomar.data.tables import Table
from lomar.errors import one_of
from lomar.matching import Edges
from lomar.matching.shifts import SHIFTS, Shift
from lomar.settings.parts import build_record


def shift_of(setting: Any) -> Shift:
    """From its name, or a mapping of its fields."""
    if isinstance(setting, str):
        return SHIFTS[one_of("dataset.shift", setting, tuple(SHIFTS))]
    return build_record("dataset.shift", setting, Shift)


def shifted_from(table: Table, first_day: int, shift: Shift, w_max: np.ndarray, rng: np.random.Generator) -> Table:
    """Without times, an arrival's position stands for its time."""
    edges = table.edges
    times = table.times.values if table.times else edges.position.astype(float)
    if edges.timed:  # by the instants, as the local clock may change within a day
        offsets = (times - edges.time)[edges.first_arrival[:-1]].round()
        times = edges.time + offsets.repeat(edges.lengths)
    first, last = times[edges.first_arrival[:-1]], times[edges.first_arrival[1:] - 1]
    begin_anew = first.min() >= 0 and np.median(first) < np.quantile(last, 0.25)
    origins = (first * (not begin_anew))[first_day:]

    days = edges.episodes(range(first_day, edges.n_episodes))
    cut = edges.first_arrival[first_day]
    days, elapsed = shift_timed(shift, days, times[cut:] - origins.repeat(days.lengths), w_max, rng, table.capacities)
    times = np.append(times[:cut], elapsed + origins.repeat(days.lengths))
    edges = Edges.joined([edges.episodes(range(first_day)), days])
    table = table.copy()
    table.edges = edges._replace(time=times - offsets.repeat(edges.lengths)) if edges.timed else edges
    table.arrivals = pa.array(edges.position).cast(pa.string())
    table.times = table.times and table.times._replace(values=times)
    return table


def shift_timed(
    shift: Shift,
    edges: Edges,
    times: np.ndarray,
    w_max: np.ndarray,
    rng: np.random.Generator,
    capacities: np.ndarray | None = None,
) -> tuple[Edges, np.ndarray]:
    """Shift episodes whose arrivals have `times` [A], which count from 0 in each; also return the new times.

    It is the times that lean, and each episode's last stays.
    """
    if shift.lean != 1:
        last = times[edges.first_arrival[1:] - 1].repeat(edges.lengths)
        times = last * (times / np.where(last > 0, last, 1)) ** shift.lean
    edges, source = shift.applied(edges, times / (times.max() or 1), w_max, rng, capacities)
    return edges, times[source]
