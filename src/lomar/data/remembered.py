"""The latest days that a model was fitted to. It keeps them, so that a refit to one more day forgets nothing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import torch

from lomar.data.tables import Table
from lomar.data.tables.times import Times
from lomar.data.tuning import REMEMBERED
from lomar.matching import Edges
from lomar.matching.bundles import Bundles
from lomar.timing.form import TimeForm

MOST_CELLS = 1_000_000  # days x items, if each day has its own capacities


def remembered(table: Table, capacity: np.ndarray) -> dict[str, Any]:
    """As plain values and tensors. `capacity` [U] is that of every day, unless the table has its own for each."""
    count = REMEMBERED.days(table.edges.sizes)
    if table.daily:
        count = min(count, max(REMEMBERED.fewest_days, MOST_CELLS // len(table.item_names)))
    table = table.days(np.arange(table.edges.n_episodes)[-count:])
    capacities = capacity[None] if table.daily is None else table.capacities
    assert capacities is not None
    known = np.ones(len(capacity), bool)
    edges = table.edges
    if not table.bundles:  # with bundles, a model's items never change
        known = capacities.any(0) | (np.bincount(edges.item, minlength=len(capacity)) > 0)
        edges = edges._replace(item=(known.cumsum() - 1).astype(np.int32)[edges.item])
    arrays = (
        edges._asdict() | {"capacities": capacities[:, known]} | ({"times": table.times.values} if table.times else {})
    )
    del arrays["progress"]
    return {
        "items": [name for name, kept in zip(table.item_names, known, strict=True) if kept],
        "episodes": list(table.episode_names),
        "form": table.times.form.plain() if table.times else None,
        "arrays": {name: torch.tensor(values) for name, values in arrays.items()},
    }


def recalled(days: Mapping[str, Any], bundles: Bundles | None = None) -> tuple[Table, np.ndarray]:
    """The `remembered` days of a model with these `bundles`, and their capacities [D, U]."""
    arrays = {name: values.numpy() for name, values in days["arrays"].items()}
    times = Times(arrays.pop("times"), TimeForm.of(days["form"])) if days["form"] else None
    capacities = np.broadcast_to(arrays.pop("capacities"), (len(days["episodes"]), len(days["items"])))
    edges = Edges(progress=np.full(len(arrays["first_edge"]) - 1, np.nan), **arrays)
    return table_of(Path("the model"), edges, days["items"], days["episodes"], times, bundles), capacities


def as_days(pool: Table, count: int, length: int) -> Table:
    """The first `count` arrivals of a pool, cut into days of about this `length`."""
    lengths = np.diff(np.linspace(0, count, max(1, count // length) + 1).astype(np.int64))
    names = [f"{pool.episode_names[0]} ({number + 1})" for number in range(len(lengths))]
    edges = pool.edges.arrivals(np.arange(count), lengths)
    return table_of(pool.path, edges, pool.item_names, names, None, pool.bundles)


def table_of(
    path: Path, edges: Edges, items: list[str], episodes: list[str], times: Times | None, bundles: Bundles | None = None
) -> Table:
    """One whose arrivals are named by their positions."""
    arrivals = pa.array(edges.position).cast(pa.string())
    table = Table(path, edges, list(items), list(episodes), arrivals, {}, "long", [], times)
    table.bundles = bundles
    return table
