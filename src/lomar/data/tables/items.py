"""The optional second table, with each item's capacity and w_max."""

import logging
import math
from pathlib import Path

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import as_strings
from lomar.data.tables.formats import open_sheet
from lomar.data.tables.sheet import fail, plain
from lomar.data.tables.values import read_numbers

UNBOUNDED = ("inf", "+inf", ".inf", "infinity", "\u221e")


log = logging.getLogger(__name__)


def read_items(path: Path, key: str, encoding: str | None, decimal: str | None) -> dict[str, dict[str, float]]:
    """By item name, its `capacity` and its `w_max`, as far as they are given."""
    sheet = open_sheet(path, ("item", key), encoding)
    header = ["item" if plain(name) == plain(key) else plain(name) for name in sheet.header]
    if not {"capacity", "wmax"} & set(header):
        fail(path, sheet.header_line, "expected a column named capacity or w_max")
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
    texts = [as_strings(body.columns[place]).fill_null("").to_pylist() for place in places.values()]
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
        if not (1 <= capacity <= 2**53 and capacity.is_integer()):
            fail(path, line, f"the capacity {row['capacity']!r} is not a whole number of at least 1")
        items[name] = {"capacity": int(capacity)} if line in capacities else {}
        if row.get("wmax"):
            items[name]["w_max"] = float(bounds.get(line, math.inf))
    return items
