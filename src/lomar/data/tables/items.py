"""The optional second table, with each item's capacity and w_max."""

import logging
import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import as_strings
from lomar.data.tables.formats import Finder, only_table
from lomar.data.tables.header import any_header, naming, why_no_header
from lomar.data.tables.sheet import Sheet, Source, fail, plain
from lomar.data.tables.totals import Lines, find_totals
from lomar.data.tables.values import read_numbers, without_marks
from lomar.text import listed

UNBOUNDED = ("inf", "+inf", ".inf", "infinity", "\u221e")


log = logging.getLogger(__name__)


def read_items(
    path: Source, find: Finder, mapped: Mapping[str, str], decimal: str | None, logged: list[str], totals: list[str]
) -> dict[str, dict[str, float]]:
    """By item name, its `capacity` and its `w_max`, as far as they are given.

    `logged` are the log's items, and `totals` those that it left out.
    """
    key = mapped.get("item", "item")
    sheet = _items_sheet(path, find, key, mapped.get("arrival", "arrival"))
    header = ["item" if plain(name) == plain(key) else plain(name) for name in sheet.header]
    if not {"capacity", "wmax"} & set(header):
        fail(
            path,
            sheet.header_line,
            f"expected a column named capacity or w_max; the columns are {listed(sheet.header, 20)}",
        )
    for name in ("item", "capacity", "wmax"):
        if header.count(name) > 1:
            fail(path, sheet.header_line, f"two columns are named {sheet.header[header.index(name)]!r}")
    unused = [
        typed for typed, name in zip(sheet.header, header, strict=True) if name not in ("", "item", "capacity", "wmax")
    ]
    if unused:
        log.warning("%s: the columns %s are not used; only item, capacity and w_max are.", path, unused)
    places = {name: header.index(name) for name in ("item", "capacity", "wmax") if name in header}
    body = sheet.read(list(places.values()))
    columns = [
        body.columns[place] if name == "item" else without_marks(body.columns[place]) for name, place in places.items()
    ]
    texts = [as_strings(column).fill_null("").to_pylist() for column in columns]
    rows = [(line, dict(zip(places, row, strict=True))) for line, *row in zip(body.lines.tolist(), *texts, strict=True)]

    def column(name: str, what: str, missing: tuple[str, ...]) -> dict[int, float]:
        cells = {line: row[name] for line, row in rows if row.get(name, "").lower() not in missing}
        given = pa.chunked_array([list(cells.values())], pa.string())
        typed = name in places and body.columns[places[name]].type != pa.string()
        numbers = read_numbers(sheet, what, given, np.array(list(cells)), None if typed else decimal)
        return dict(zip(cells, numbers.tolist(), strict=True))

    capacities, bounds = column("capacity", "capacity", ("",)), column("wmax", "w_max", ("", *UNBOUNDED))
    items: dict[str, dict[str, float]] = {}
    for line, row in rows:
        name, capacity = row["item"], capacities.get(line, 1.0)
        if not name or name in items:
            fail(path, line, f"the item {name!r} is listed twice" if name else "the item has no name")
        if not (0 <= capacity <= 2**53 and capacity.is_integer()):
            fail(path, line, f"the capacity {row['capacity']!r} is not a whole number of at least 0")
        items[name] = {"capacity": int(capacity)} if line in capacities else {}
        if row.get("wmax"):
            items[name]["w_max"] = float(bounds.get(line, math.inf))
    return _without_totals(path, {name: own for name, own in items.items() if name not in totals}, set(logged))


def _items_sheet(path: Source, find: Finder, key: str, arrival: str) -> Sheet:
    """In a workbook that also holds the log, the sheet that is not the log's."""
    found = find(naming("item", key))
    for suits in (naming("capacity", "w_max"), lambda header: not naming("arrival", arrival)(header)):
        found = {name: sheet for name, sheet in found.items() if suits(sheet.header)} or found
    if sheet := only_table(path, found, "items_sheet"):
        return sheet
    tables = sorted(find(any_header).values(), key=lambda table: not naming("capacity", "w_max")(table.header))
    advice = f"name the column that lists the items {key!r}"
    cause = why_no_header(tables[0].header if tables else None, key, ("item", "capacity"), advice)
    fail(path, tables[0].header_line if tables else 1, cause)


def _without_totals(path: Source, items: dict[str, dict[str, float]], logged: set[str]) -> dict[str, dict[str, float]]:
    """An item that has edges is no total."""
    unseen, every = np.array([name not in logged for name in items]), np.arange(len(items))
    if not unseen.any():
        return items
    figures = np.array([own.get("capacity", own.get("w_max", 0)) for own in items.values()], float)
    lines = Lines("item", pa.array(list(items)), every, 0 * every, every, 0 * every, np.nan_to_num(figures, posinf=0))
    return {
        name: own
        for (name, own), total in zip(items.items(), find_totals(path, lines, unseen), strict=True)
        if not total
    }
