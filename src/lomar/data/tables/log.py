"""Reading a log of arrivals into a `Table`."""

import logging
import math
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from lomar.data.tables.cells import as_strings
from lomar.data.tables.edges import read_arrivals, read_long, read_wide, sorted_edges
from lomar.data.tables.formats import open_sheet
from lomar.data.tables.items import read_items
from lomar.data.tables.layout import column_names, read_layout
from lomar.data.tables.sheet import fail
from lomar.data.tables.table import Table
from lomar.data.tables.times import TimeOptions, order_by_time
from lomar.errors import flag, one_of
from lomar.matching.edges import Edges
from lomar.text import listed

logger = logging.getLogger(__name__)


def read_table(
    path: str | Path,
    items: str | Path | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet log. Whatever is wrong or ambiguous raises `ValueError`.

    Long form has columns `arrival`, `item` and `weight`; wide form has `arrival` and a column for each item.
    Both may have `episode` and `time`. `columns` maps these names to yours, as in `{"arrival": "request"}`.
    `items` is a second table with columns `item`, `capacity` and `w_max`. The other keywords settle what a
    file leaves open: its code page, its decimal mark, the order in 01/02/2026, a workbook's sheet, and the
    format of times that are written in an unusual way, in the codes of `strptime`.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if dayfirst is not None:
        flag("dayfirst", dayfirst)
    mapped = column_names(columns)
    source = open_sheet(Path(path), (mapped.get("arrival", "arrival"),), encoding, sheet)
    layout = read_layout(source, mapped)
    body = source.read(layout.places)
    arrivals = read_arrivals(source, body, layout)
    rows = (read_wide if layout.items else read_long)(source, body, layout, arrivals, decimal)
    del body

    limits = {} if items is None else read_items(Path(items), mapped.get("item", "item"), encoding, decimal)
    names, episode_names = list(dict.fromkeys([*rows.item_names, *limits])), arrivals.episodes.texts()
    _warn_of_lookalikes(source.path, "items", names)
    _warn_of_lookalikes(source.path, "episodes", episode_names)
    if limits and (unlisted := [name for name in rows.item_names if name not in limits]):
        logger.warning("%s does not list %s: they keep the default capacity and w_max.", items, listed(unlisted))
    if not names:
        fail(source.path, source.header_line, "no row names an item")
    w_max = np.array([limits.get(name, {}).get("w_max", math.inf) for name in names])
    if (above := rows.weight > w_max[rows.item]).any():
        edge = above.argmax()
        cause = f"the weight {rows.weight[edge]} is above w_max={w_max[rows.item[edge]]} of {names[rows.item[edge]]!r}"
        fail(source.path, rows.lines[edge], cause)

    episode = arrivals.episodes.codes
    order, times = np.argsort(episode, kind="stable"), None
    if arrivals.times:
        options = TimeOptions(decimal, dayfirst, time_format)
        order, times = order_by_time(source, arrivals.times, episode, arrivals.lines, options)
    position = order.argsort()
    kept = sorted_edges(source, arrivals, rows, position)
    edges = Edges.of(np.bincount(episode), position[rows.arrival[kept]], rows.item[kept], rows.weight[kept])
    arrival_names = as_strings(arrivals.names.values).take(arrivals.names.codes[order])
    form = "wide" if layout.items else "long"
    return Table(source.path, edges, names, episode_names, arrival_names, limits, form, layout.ignored, times)


def _warn_of_lookalikes(path: Path, what: str, names: Iterable[str]) -> None:
    """Names are kept as typed, so a slip of the finger makes a new item or episode."""
    first: dict[str, str] = {}
    for name in names:
        looks = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if first.setdefault(looks, name) != name:
            logger.warning("%s: %a and %a look alike, and are read as two %s.", path, first[looks], name, what)
            return
