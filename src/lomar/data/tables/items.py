"""The optional second table, with the fields of each item, such as its capacity."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import as_strings
from lomar.data.tables.durations import DurationReader, as_spans
from lomar.data.tables.formats import Finder, only_table
from lomar.data.tables.header import PANDAS_INDEX, any_header, naming, why_no_header
from lomar.data.tables.ids import id_of
from lomar.data.tables.sheet import Sheet, Source, fail, line_name, plain
from lomar.data.tables.totals import WHOLE_NAME, Lines, find_totals
from lomar.data.tables.values import ENDLESS, read_numbers, without_marks
from lomar.matching.fields import CAPACITY, D_MIN, OF_ITEMS, W_MAX, Field
from lomar.text import counted, listed
from lomar.timing.form import TimeForm

ByName = dict[str, dict[str, float]]
Rows = dict[int, dict[str, str]]  # by line, the text in each column that is used
KEYS = ("item", "episode")
USED = (*KEYS, *(field.name for field in OF_ITEMS))

log = logging.getLogger(__name__)


def read_items(
    sheet: Sheet,
    mapped: Mapping[str, str],
    decimal: str | None,
    logged: list[str],
    totals: list[str],
    budgets: bool,
    costs: bool,
    durations: DurationReader | None,
) -> tuple[ByName, ByName | None]:
    """By item name, its fields, as far as they are given: the loosest, if they differ by episode.
    With a column `episode`, also each episode's capacities by item name.

    `logged` are the log's items, and `totals` those that it left out. `durations` reads the log's, if it has any.
    """
    path = sheet.path
    header = _roles(sheet, mapped)
    rows, typed = _rows(sheet, header)
    rows = _without_total_episodes(path, rows)
    given = {own: numbers_in(sheet, rows, own, None if own.name in typed else decimal, durations) for own in OF_ITEMS}
    capacities = given[CAPACITY]
    if costs and any(map(math.isfinite, given[W_MAX].values())):
        log.warning("%s: with costs, w_max is not used: the most that a match can save is unserved_cost.", path)
    if costs or budgets:
        del given[W_MAX]
    if not budgets:  # one that is not whole is refused below
        given[CAPACITY] = {line: int(size) for line, size in capacities.items()}
    items: ByName = {}
    daily: ByName = {}
    for line, row in rows.items():
        name = row["item"]
        capacity = capacities.get(line, CAPACITY.default)
        day = daily.setdefault(row.get("episode", ""), {})
        if not name or name in day:
            by_day = "" if "episode" in row else "; if capacities differ by day, name the column of the days `episode`"
            fail(path, line, f"the item {name!r} is listed twice{by_day}" if name else "the item has no name")
        if row.get("episode") == "":
            fail(path, line, "the episode is empty")
        if "episode" in row and capacities and line not in capacities:
            fail(path, line, f"the capacity of {name!r} is empty; write 0, or leave the row out, if it is absent")
        if capacity > 2**53:
            fail(path, line, f"the capacity {row['capacity']!r} is over the limit of {2**53:,}")
        if not (budgets or capacity.is_integer()):
            fail(path, line, f"the capacity {row['capacity']!r} must be a whole number, unless it is a budget")
        day[name] = capacity
        own = items.setdefault(name, {})
        for field, values in given.items():
            if line in values:
                own[field.name] = field.loosest([values[line], own.get(field.name, values[line])])
    items = _without_totals(path, {name: own for name, own in items.items() if name not in totals}, set(logged))
    return items, daily if "episode" in header else None


def _roles(sheet: Sheet, mapped: Mapping[str, str]) -> list[str]:
    """The header, with each column that is used under its name in `USED`."""
    names = list(map(plain, sheet.header))
    roles = {plain(mapped.get("item", "item")): "item", plain(mapped.get("episode", "episode")): "episode"}
    roles |= {} if "capacity" in names else {"budget": "capacity"}
    roles = {plain(field.name): field.name for field in OF_ITEMS} | roles
    return [roles.get(name, name) for name in names]


def _rows(sheet: Sheet, header: list[str]) -> tuple[Rows, set[str]]:
    """As `text_rows`, but a row that stands twice is taken once."""
    if not any(field.name in header for field in OF_ITEMS):
        found = listed(sheet.header, 20)
        fail(sheet.path, sheet.header_line, f"expected a column named capacity or w_max; the columns are {found}")
    rows, typed = text_rows(sheet, header, USED, KEYS)
    first: dict[tuple[str, ...], int] = {}
    if repeats := [line for line, row in rows.items() if first.setdefault(tuple(row.values()), line) != line]:
        count = counted(len(repeats), "duplicate row")
        log.warning("%s: left out %s; the first is on %s.", sheet.path, count, line_name(sheet.path, repeats[0]))
    return {line: rows[line] for line in first.values()}, typed


def text_rows(sheet: Sheet, header: list[str], used: Sequence[str], keys: Sequence[str]) -> tuple[Rows, set[str]]:
    """The columns that are `used`, of which `keys` hold ids; and those that were not text, so have decimal points."""
    for name in used:
        if header.count(name) > 1:
            fail(sheet.path, sheet.header_line, f"two columns are named {sheet.header[header.index(name)]!r}")
    unused = [typed for typed, name in zip(sheet.header, header, strict=True) if name and name not in used]
    if unused := [typed for typed in unused if typed != PANDAS_INDEX]:
        known = f"{', '.join(used[:-1])} and {used[-1]}"
        log.warning("%s: the columns %s are not used; only %s are.", sheet.path, unused, known)
    places = {name: header.index(name) for name in used if name in header}
    body = sheet.read(list(places.values()))
    columns = {name: body.columns[place] for name, place in places.items()}
    if D_MIN.name in columns:
        columns[D_MIN.name] = as_spans(sheet, D_MIN.name, columns[D_MIN.name], body.lines)
    columns |= {name: without_marks(column) for name, column in columns.items() if name not in keys}
    texts = [as_strings(column).fill_null("").to_pylist() for column in columns.values()]
    rows = {
        line: {name: id_of(cell) if name in keys else cell for name, cell in zip(places, cells, strict=True)}
        for line, *cells in zip(body.lines.tolist(), *texts, strict=True)
    }
    return rows, {name for name, column in columns.items() if column.type != pa.string()}


def _without_total_episodes(path: Source, rows: Rows) -> Rows:
    episodes = pa.array({row.get("episode", "") for row in rows.values()}, pa.string())
    totals = episodes.filter(pc.match_substring_regex(episodes, WHOLE_NAME, ignore_case=True)).to_pylist()
    if not totals or len(totals) == len(episodes):
        return rows
    log.warning("%s: left out as a total: the episode %s.", path, listed(totals))
    return {line: row for line, row in rows.items() if row["episode"] not in totals}


def numbers_in(
    sheet: Sheet, rows: Rows, field: Field, decimal: str | None, durations: DurationReader | None = None
) -> dict[int, float]:
    """By line, each one that is given."""
    cells = {line: row[field.name] for line, row in rows.items() if row.get(field.name)}
    endless = {line: math.inf for line, text in cells.items() if field.default == math.inf and text.lower() in ENDLESS}
    if not (lines := [line for line in cells if line not in endless]):
        return endless
    column = pa.chunked_array([[cells[line] for line in lines]], pa.string())
    if field is D_MIN:
        reader = durations or DurationReader(TimeForm(unit="s"))
        numbers, _ = reader.read(sheet, field.name, column, np.array(lines), decimal)
    else:
        numbers = read_numbers(sheet, field.name, column, np.array(lines), decimal)
    return endless | dict(zip(lines, numbers.tolist(), strict=True))


def items_sheet(path: Source, find: Finder, mapped: Mapping[str, str]) -> Sheet:
    """In a workbook that also holds the log, the sheet that is not the log's."""
    key = mapped.get("item", "item")
    arrival = mapped.get("arrival", "arrival")
    found = find(naming("item", key))
    for suits in (
        naming("capacity", "budget", "w_max"),
        lambda header: not naming("arrival", arrival, "bundle")(header),
    ):
        found = {name: sheet for name, sheet in found.items() if suits(sheet.header)} or found
    if sheet := only_table(path, found, "items_sheet"):
        return sheet
    tables = sorted(
        find(any_header).values(), key=lambda table: not naming("capacity", "budget", "w_max")(table.header)
    )
    advice = f"name the column that lists the items {key!r}"
    cause = why_no_header(tables[0].header if tables else None, key, ("item", "capacity"), advice)
    fail(path, tables[0].header_line if tables else 1, cause)


def _without_totals(path: Source, items: dict[str, dict[str, float]], logged: set[str]) -> dict[str, dict[str, float]]:
    """An item that has edges is no total."""
    unseen = np.array([name not in logged for name in items])
    every = np.arange(len(items))
    if not unseen.any():
        return items
    figures = np.array([own.get("capacity", own.get("w_max", 0)) for own in items.values()], float)
    lines = Lines("item", pa.array(list(items)), every, 0 * every, every, 0 * every, np.nan_to_num(figures, posinf=0))
    return {
        name: own
        for (name, own), total in zip(items.items(), find_totals(path, lines, unseen), strict=True)
        if not total
    }
