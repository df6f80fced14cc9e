"""Reading a log of arrivals into a `Table`."""

import logging
import math
import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import as_strings
from lomar.data.tables.edges import Arrivals, EdgeRows, read_arrivals, read_long, read_wide, sorted_edges
from lomar.data.tables.folder import open_folder
from lomar.data.tables.formats import only_table, open_source
from lomar.data.tables.header import any_header, corner_of, naming, why_no_header
from lomar.data.tables.items import read_items
from lomar.data.tables.layout import Layout, column_names, read_layout, without_repeated_headers
from lomar.data.tables.options import Inherited
from lomar.data.tables.sheet import Body, Sheet, Source, fail, how_to_map, plain
from lomar.data.tables.table import Table
from lomar.data.tables.times import TimeOptions, order_by_time
from lomar.data.tables.totals import Lines, find_totals
from lomar.errors import flag, one_of
from lomar.matching.edges import Edges
from lomar.text import listed

logger = logging.getLogger(__name__)


def read_table(
    path: Any,
    items: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
    items_sheet: str | None = None,
    budgets: bool = False,
) -> Table:
    """Read a CSV, TSV, xlsx or Parquet log, a folder of them, or a pandas, Polars or Arrow frame.

    Whatever is wrong or ambiguous raises `ValueError`.

    Long form has columns `arrival`, `item` and `weight`; wide form has `arrival` and a column for each item.
    Both may have `episode` and `time`. `columns` maps these names to yours, as in `{"arrival": "request"}`.
    `items` is a second table with columns `item`, `capacity` and `w_max`. The other keywords settle what a
    file leaves open: its code page, its decimal mark, the order in 01/02/2026, a workbook's sheets, and the
    format of times that are written in an unusual way, in the codes of `strptime`. With `budgets`, a capacity
    is money and need not be whole.
    """
    if decimal is not None:
        decimal = str(one_of("decimal", decimal, (".", ",")))
    if dayfirst is not None:
        flag("dayfirst", dayfirst)
    time_format = None if time_format is None else str(time_format)
    mapped = column_names(columns)
    own, items_path = (Path(table) if isinstance(table, str | os.PathLike) else None for table in (path, items))
    open_one = partial(_open_log, mapped=mapped, encoding=encoding, decimal=decimal, sheet=sheet)
    if own and own.is_dir():
        source = open_folder(own, open_one, str(mapped.get("episode", "episode")), items_path)
    else:
        source = open_one(path)
    layout = read_layout(source, mapped)
    layout, arrivals, rows, totals = _without_totals(source, layout, decimal)

    limits: dict[str, dict[str, float]] = {}
    daily = None
    if items is not None:
        items, find = open_source(items, "items", encoding, decimal, items_sheet)
        limits, daily = read_items(items, find, mapped, decimal, rows.item_names, totals, budgets)
    names, episode_names = list(dict.fromkeys([*rows.item_names, *limits])), arrivals.episodes.texts()
    _warn_of_lookalikes(source.path, "items", names)
    _warn_of_lookalikes(source.path, "episodes", episode_names)
    if limits and (unlisted := [name for name in rows.item_names if name not in limits]):
        fate = "have capacity 0" if daily else "keep the default capacity and w_max"
        logger.warning("%s does not list %s: they %s.", items, listed(unlisted), fate)
    if daily and (missing := [name for name in episode_names if name not in daily]):
        known = listed(list(daily), 3)
        fail(items, None, f"it gives capacities by episode, but has no row for {listed(missing)}; it has {known}")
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
    return Table(
        own or Path("frame"), edges, names, episode_names, arrival_names, limits, form, layout.ignored, times, daily
    )


def _open_log(
    log: Any, mapped: Mapping[str, str], encoding: str | None, decimal: str | None, sheet: str | None
) -> Sheet:
    (path, find), key = open_source(log, "log", encoding, decimal, sheet), mapped.get("arrival", "arrival")
    free_to_search = "arrival" not in mapped or isinstance(key, Inherited)
    if found := only_table(path, find(naming(key)) or (find(naming("arrival")) if free_to_search else {}), "sheet"):
        return found
    # The row numbers beside a long table are not its arrivals.
    long_form = naming("item", "weight", mapped.get("item", "item"), mapped.get("weight", "weight"))
    matrices = find(lambda cells: corner_of(cells) is not None and not long_form(cells)) if free_to_search else {}
    if matrix := only_table(path, matrices, "sheet"):
        matrix.corner = corner_of(matrix.header)
        matrix.header[matrix.corner or 0] = "arrival"
        return matrix
    first = max(
        find(lambda cells: any_header(cells) or "".join(cells).startswith(("{", "["))).values(),
        key=lambda table: len(table.header),
        default=None,
    )
    cause = why_no_header(first.header if first else None, key, ("arrival", "item", "weight"), how_to_map("arrival"))
    fail(path, first.header_line if first else 1, cause)


def _without_totals(source: Sheet, layout: Layout, decimal: str | None) -> tuple[Layout, Arrivals, EdgeRows, list[str]]:
    """The log's arrivals and edges, and the names of the items that were left out as totals."""

    def read(body: Body, layout: Layout) -> tuple[Arrivals, EdgeRows]:
        arrivals = read_arrivals(source, body, layout)
        return arrivals, (read_wide if layout.items else read_long)(source, body, layout, arrivals, decimal)

    body = without_repeated_headers(source, source.read(layout.places), layout)
    arrivals, rows = read(body, layout)
    if not len(rows.weight):
        return layout, arrivals, rows, []
    names, every = arrivals.names, np.arange(len(rows.item_names))
    by_arrival = arrivals.episodes.codes, rows.arrival, rows.item, rows.weight
    total_arrival = find_totals(source.path, Lines("arrival", as_strings(names.values), names.codes, *by_arrival))
    by_item = 0 * every, rows.item, rows.arrival, rows.weight
    total_item = find_totals(source.path, Lines("item", pa.array(rows.item_names), every, *by_item))
    if (
        layout.items
        and not total_arrival[-1]
        and plain(names.text(-1)).rstrip(":") in ("total", "totals", "sum", "grandtotal")
    ):
        fail(source.path, body.lines[-1], f"the last row, {names.text(-1)!r}, looks like a sum; remove or rename it")
    if not (total_arrival.any() or total_item.any()):
        return layout, arrivals, rows, []

    totals, dropped = [rows.item_names[item] for item in np.flatnonzero(total_item)], total_arrival[arrivals.of_row]
    if layout.items:
        layout = replace(layout, items={name: place for name, place in layout.items.items() if name not in totals})
    else:
        dropped |= np.isin(body.lines, rows.lines[total_item[rows.item]])
    return layout, *read(body.only(~dropped), layout), totals


def _warn_of_lookalikes(path: Source, what: str, names: Iterable[str]) -> None:
    """Names are kept as typed, so a slip of the finger makes a new item or episode."""
    first: dict[str, str] = {}
    for name in names:
        looks = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if first.setdefault(looks, name) != name:
            logger.warning("%s: %a and %a look alike, and are read as two %s.", path, first[looks], name, what)
            return
