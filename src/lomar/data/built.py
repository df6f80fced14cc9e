"""A log that lomar builds itself, from a generator or from public files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.episodic import Episodic
from lomar.data.lining_up import line_up
from lomar.data.tables import Table, read_log
from lomar.data.tables.options import Reading
from lomar.data.tables.table import Origin
from lomar.data.tables.times import Times
from lomar.matching import Edges, Problem
from lomar.timing.form import TimeForm


class Day(NamedTuple):
    edges: Edges
    times: np.ndarray  # [T]

    @classmethod
    def of(cls, weights: np.ndarray, times: np.ndarray, durations: np.ndarray | None = None) -> "Day":
        """From weights [T, U] and, if places come back, durations that broadcast to those."""
        edges = Edges.from_dense(weights[None].round(4))
        times = times.astype(float)
        if durations is not None:
            of_edges = np.broadcast_to(durations, weights.shape)[edges.arrival, edges.item]
            edges = edges._replace(time=times, duration=of_edges.astype(float))
        return cls(edges, times)


class Items(NamedTuple):
    names: Sequence[str]
    capacity: np.ndarray  # [U]
    w_max: float
    d_min: float = 0.0


class BuiltLog(Episodic):
    def __init__(
        self,
        items: Items,
        days: Sequence[Day],
        n_arrivals: int | None = None,
        capacity: Any = None,
        w_max: Any = None,
        known: Problem | None = None,
        budgets: bool = False,
        **split: Any,
    ) -> None:
        """`capacity` and `w_max` take the place of those of the `items`. `known` is the problem of a tested model."""
        limits = {
            name: {"capacity": own, "w_max": items.w_max, "d_min": items.d_min}
            for name, own in zip(items.names, items.capacity.tolist(), strict=True)
        }
        edges = Edges.joined([day.edges for day in days])
        times = np.concatenate([day.times for day in days])
        names = list(items.names), [f"day{day + 1}" for day in range(len(days))]
        path = Path(type(self).__name__.lower())
        arrivals = pa.array(edges.position).cast(pa.string())
        table = Table(
            path, edges, *names, arrivals, limits, "long", [], Times(times, TimeForm(has_durations=edges.timed))
        )
        table, problem = line_up(table, known, capacity, w_max, n_arrivals, budgets=budgets)
        super().__init__(table, problem, trained=known is not None, **split)


class BuiltTables(Episodic):
    """A log with bundles, from the three tables that a user would give."""

    def __init__(
        self,
        tables: Mapping[str, pa.Table],
        capacity: Any = None,
        w_max: Any = None,
        known: Problem | None = None,
        budgets: bool = False,
        **split: Any,
    ) -> None:
        """`tables` are the `log`, the `items` and the `bundles`. The other arguments are as for `BuiltLog`."""
        table = read_log(tables["log"], tables["items"], Reading(), budgets, tables["bundles"])
        table.path = Path(type(self).__name__.lower())
        table.origin = Origin([], {}, {}, [], "")  # no file was read
        table, problem = line_up(table, known, capacity, w_max, None)
        super().__init__(table, problem, trained=known is not None, **split)
