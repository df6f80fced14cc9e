"""The rows of a log as numbered episodes, arrivals, items and edges. All are numbered by first appearance."""

import logging
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import Labels, as_strings, is_number, joined
from lomar.data.tables.episodes import Cut, cut_episodes
from lomar.data.tables.ids import read_ids
from lomar.data.tables.layout import COST_NAME, ID_NAME, WEIGHT_NAME, Layout, called
from lomar.data.tables.options import Reading, how_to_set
from lomar.data.tables.sheet import Body, Folder, Sheet, fail, filled, how_to_map, line_name
from lomar.data.tables.times import TimeColumn
from lomar.data.tables.values import (
    ENDLESS,
    ONE_CURRENCY,
    SPAN,
    looks_like_a_number,
    read_numbers,
    without_currency,
    without_marks,
)
from lomar.errors import InputError
from lomar.machine.threads import in_threads
from lomar.text import counted, listed

MAX_EDGES = 100_000_000
MAX_ITEMS = 1_000_000
DASH = r"^(\p{Pd}+|[/?.\x{d7}\x{2212}])$"
AS_WIDE = "With no columns item and weight, the table is read as wide form"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrivals:
    of_row: np.ndarray
    cut: Cut
    time_column: TimeColumn | None
    # For each arrival:
    lines: np.ndarray  # of its first row
    episodes: Labels
    names: Labels
    time_codes: np.ndarray | None


@dataclass(frozen=True)
class EdgeRows:
    """Every weight that a log gives, even 0, in the order of the file."""

    item_names: list[str]
    arrival: np.ndarray
    item: np.ndarray
    weight: np.ndarray
    lines: np.ndarray
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # by name, the optional ones of these edges


def read_arrivals(sheet: Sheet, body: Body, layout: Layout, how: Reading) -> Arrivals:
    in_threads(body.labels, [layout.roles[role] for role in ("item", "time", "arrival") if role in layout.roles])
    labels = {}
    for role in ("episode", "arrival", "time"):
        if role in layout.roles:
            found = body.labels(layout.roles[role])
            labels[role] = found if role == "time" else read_ids(sheet.path, role, found)
            if (empty := labels[role].codes < 0).any():
                cause = f"the {role} is empty; fill it in or, if the row is a total or a note, remove the row"
                fail(sheet.path, body.lines[empty.argmax()], cause)
    names = labels["arrival"]
    times = labels.get("time")
    column = TimeColumn(sheet, times, body.lines, how) if times else None
    cut = cut_episodes(sheet, body.lines, labels.get("episode"), column, how)
    episodes = cut.episodes

    # Rows mostly come in runs of one arrival, and it is enough to number the runs.
    begins = np.append(True, (np.diff(episodes.codes) != 0) | (np.diff(names.codes) != 0) | bool(layout.items))
    run_rows = np.flatnonzero(begins)
    runs = Labels.of(episodes.codes[run_rows].astype(np.int64) * len(names.values) + names.codes[run_rows])
    of_row = runs.codes.repeat(np.diff(run_rows, append=len(begins)))
    first_rows = run_rows[runs.first_rows()]

    def first_line(row: int) -> str:
        return line_name(sheet.path, body.lines[first_rows[of_row[row]]])

    if times and column and (rows := np.flatnonzero(times.codes != times.codes[first_rows][of_row])).size:
        for row in rows[column.differ(times.codes[rows], times.codes[first_rows[of_row[rows]]])][:1]:
            both = f"{times.text(row)!r} here and {times.text(first_rows[of_row[row]])!r} on {first_line(row)}"
            if cut.by_time and isinstance(sheet.path, Folder):
                both += f". If each file is an episode, set {how_to_set('period', 'file')}"
            fail(sheet.path, body.lines[row], f"the arrival {names.text(row)!r} has two times, {both}")
    scattered = not (times or layout.items) and _scattered(run_rows, runs.codes, episodes.codes[run_rows])
    if scattered and (row := _out_of_place(sheet, body, layout, episodes.codes, of_row)):
        cause = f"the rows of arrival {names.text(row)!r} are scattered (the first is on {first_line(row)})"
        lacking = "a time column" if "episode" in layout.roles else "a time or an episode column"
        fail(sheet.path, body.lines[row], f"{cause}; sort the rows by arrival or by item, or add {lacking}")

    def of_arrivals(column: Labels) -> Labels:
        return Labels(column.codes[first_rows], column.values)

    time_codes = times.codes[first_rows] if times else None
    return Arrivals(of_row, cut, column, body.lines[first_rows], of_arrivals(episodes), of_arrivals(names), time_codes)


def _scattered(rows: np.ndarray, arrival: np.ndarray, episode: np.ndarray) -> int:
    """The first of `rows` that goes back to an earlier arrival of its episode; 0 if none does."""
    order = np.argsort(episode, kind="stable")
    back = (np.diff(arrival[order]) < 0) & (np.diff(episode[order]) == 0)
    return int(rows[order[1:][back]].min()) if back.any() else 0


def _out_of_place(sheet: Sheet, body: Body, layout: Layout, episode: np.ndarray, arrival: np.ndarray) -> int:
    """A row that shows the rows to be grouped neither by arrival nor by item, repeats aside; 0 if there is none.

    Rows that are grouped by item should agree on the order of arrivals.
    """
    items = read_ids(sheet.path, "item", body.labels(layout.roles["item"]))
    count = len(items.values) + 1
    rows = Labels.of(arrival.astype(np.int64) * count + items.codes).first_rows()
    episode = episode[rows]
    arrival = arrival[rows]
    pairs = Labels.of(episode.astype(np.int64) * count + items.codes[rows])
    if not (row := _scattered(rows, arrival, episode)) or _scattered(rows, pairs.codes, episode):
        return row
    if row := _scattered(rows, arrival, pairs.codes):
        log.warning(
            "%s is grouped by item, and its arrivals go by first appearance, though %s has them in another order. "
            "To set the order, add a time column.",
            sheet.path,
            line_name(sheet.path, body.lines[row]),
        )
    return 0


def read_long(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, how: Reading, formerly: bool) -> EdgeRows:
    items = body.labels(layout.roles["item"])
    cells = body.columns[layout.roles["weight"]]
    items = items if formerly else read_ids(sheet.path, "item", items)
    if layout.currency is not None:
        _check_one_currency(sheet, body.columns[layout.currency], body.lines)
    weights = _weights_in(cells, how)
    named = items.codes >= 0
    given = filled(weights)
    if (wrong := given & ~named).any():
        fail(sheet.path, body.lines[wrong.argmax()], "the item is empty")
    if cells.type == pa.string() and (wrong := named & ~filled(cells)).any():
        fail(sheet.path, body.lines[wrong.argmax()], "the weight is empty; write NA for no edge")
    rows = slice(None) if given.all() else given
    try:
        numbers = read_numbers(sheet, "weight", weights.drop_null(), body.lines[rows], how.decimal, signed=True)
    except InputError:
        _refuse_dashes(sheet, weights, body.lines, "write NA, or leave the row out")
        raise
    return _checked(sheet, EdgeRows(items.texts(), arrivals.of_row[rows], items.codes[rows], numbers, body.lines[rows]))


def _weights_in(cells: pa.ChunkedArray, how: Reading) -> pa.ChunkedArray:
    """With null for no edge. An infinite cost is none."""
    cells = without_marks(cells)
    if how.unserved_cost is None or not (cells.type == pa.string() or pa.types.is_floating(cells.type)):
        return cells
    endless = (
        pc.is_in(pc.utf8_lower(cells), pa.array(ENDLESS)) if cells.type == pa.string() else pc.equal(cells, np.inf)
    )
    return pc.if_else(endless, None, cells) if pc.any(endless).as_py() else cells


def _refuse_dashes(sheet: Sheet, column: pa.ChunkedArray, lines: np.ndarray, advice: str) -> None:
    """A mark among numbers is likely to stand for no edge."""
    if column.type == pa.string() and (row := pc.index(pc.match_substring_regex(column, DASH), True).as_py()) >= 0:
        fail(sheet.path, lines[row], f"{column[row].as_py()!r} is not a number. If it stands for no edge, {advice}")


def _check_one_currency(sheet: Sheet, column: pa.ChunkedArray, lines: np.ndarray) -> None:
    labels = Labels.of(column)
    texts = [text.upper() for text in labels.texts()]
    for text, row in zip(texts, labels.first_rows(), strict=True):
        if text != texts[0]:
            fail(sheet.path, lines[row], f"the currency is {text} here, and {texts[0]} above; {ONE_CURRENCY}")


def read_wide(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, how: Reading) -> EdgeRows:
    for place in layout.nameless:
        if (held := filled(body.columns[place])).any():
            fail(sheet.path, body.lines[held.argmax()], "a column with no name holds a value")
    _refuse_ids(sheet, {name: body.columns[place] for name, place in layout.items.items()})
    columns = [_weights_in(body.columns[place], how) for place in layout.items.values()]
    rows = [np.flatnonzero(filled(column)) for column in columns]
    row = np.concatenate(rows)
    item = np.arange(len(rows), dtype=np.int32).repeat([len(part) for part in rows])
    order = row.argsort(kind="stable")
    try:  # all at once, so that one decimal mark is settled for all
        cells = joined([column.drop_null() for column in columns]).take(order)
        numbers = read_numbers(sheet, "weight", cells, body.lines[row[order]], how.decimal, signed=True)
    except InputError:
        for column in columns:
            _refuse_dashes(sheet, column, body.lines, "leave the cell empty")
        _refuse_words(sheet, dict(zip(layout.items, columns, strict=True)), body.lines)
        raise
    _warn_of_row_numbers(sheet, body, layout)
    row = row[order]
    edges = EdgeRows(list(layout.items), arrivals.of_row[row], item[order], numbers, body.lines[row])
    if len(arrivals.lines) < len(body.lines):
        _check_repeated_rows(sheet, body, arrivals, edges, row)
    return _checked(sheet, edges)


def _check_repeated_rows(sheet: Sheet, body: Body, arrivals: Arrivals, edges: EdgeRows, row: np.ndarray) -> None:
    """In wide form, all the rows of an arrival must be alike. `row` is that of each edge."""
    pairs = Labels.of(edges.arrival.astype(np.int64) * len(edges.item_names) + edges.item)
    first = pairs.first_rows()
    count = len(body.lines)
    alike = np.bincount(row, edges.weight == edges.weight[first][pairs.codes], count)
    wrong = alike != np.bincount(edges.arrival[first], minlength=len(arrivals.lines))[arrivals.of_row]
    if wrong.any():
        arrival = arrivals.of_row[wrong.argmax()]
        rows = np.flatnonzero(arrivals.of_row == arrival)
        earlier = line_name(sheet.path, body.lines[rows[0]])
        cause = f"the arrival {arrivals.names.text(arrival)!r} has a row already, on {earlier}. {AS_WIDE}"
        advice = f"if it has a row for each edge, {how_to_map('item', 'weight')}"
        fail(sheet.path, body.lines[rows[max(1, wrong[rows].argmax())]], f"{cause}; {advice}")


def _refuse_ids(sheet: Sheet, columns: dict[str, pa.ChunkedArray]) -> None:
    """A long table under its owner's names would pass for a wide one if its items are numbers."""

    def holds_ids(name: str) -> bool:
        cells = as_strings(columns[name][:1000])
        return not cells.null_count and pc.all(pc.match_substring_regex(cells, r"^\d+(\.0+)?$")).as_py()

    weights = called(WEIGHT_NAME, columns) + called(COST_NAME, columns)
    ids = called(ID_NAME, columns)
    others = [name for name in columns if name not in (*weights, *ids)]
    few = len(columns) <= 3
    if not (weights and (ids or few) and len(weights) <= 3) and not (few and ids and others):
        if len(columns) == 2 and len(columns[next(iter(columns))]) >= 20 and sum(map(holds_ids, columns)) == 1:
            cause = f"{AS_WIDE}, with the items {listed(list(columns))}. If one of them holds ids"
            log.warning("%s: %s, %s.", sheet.path, cause, how_to_map("item", "weight"))
        return
    for item in list(filter(holds_ids, ids or others))[:1]:
        weight = (weights or others)[0]
        cause = f"{AS_WIDE}, but {item!r} seems to hold the items and {weight!r} their weights. If so"
        advice = f"{how_to_map(item=item, weight=weight)}; if they are items themselves, rename them"
        fail(sheet.path, sheet.header_line, f"{cause}, {advice}")


def _refuse_words(sheet: Sheet, columns: dict[str, pa.ChunkedArray], lines: np.ndarray) -> None:
    for name, column in columns.items():
        labels = Labels.of(column)
        for text, row in () if is_number(column) else zip(labels.texts(), labels.first_rows(), strict=True):
            if not (looks_like_a_number(without_currency(text)[0]) or SPAN.fullmatch(text) or "inf" in text.lower()):
                cause = f"{text!r} in the column {name!r} is not a number. {AS_WIDE}, in which that column is an item"
                advice = f"remove it or, if the table has a row for each edge, {how_to_map('item', 'weight')}"
                fail(sheet.path, lines[row], f"{cause}; {advice}")


def _warn_of_row_numbers(sheet: Sheet, body: Body, layout: Layout) -> None:
    if (count := min(len(body.lines), 1000)) < 4:
        return
    counting = [[str(number) for number in range(first, first + count)] for first in (0, 1)]

    def counts_rows(place: int) -> bool:
        return as_strings(body.columns[place][:count]).to_pylist() in counting

    if suspects := [name for name, place in layout.items.items() if counts_rows(place)]:
        log.warning(
            "%s: %s counts the rows, but is read as an item; if it is none, remove it.", sheet.path, listed(suspects)
        )
    elif sheet.corner is not None and counts_rows(sheet.corner):
        log.warning("%s: no column is named arrival, so each row is one, and each named column an item.", sheet.path)


def _checked(sheet: Sheet, edges: EdgeRows) -> EdgeRows:
    for count, most, what in ((len(edges.weight), MAX_EDGES, "edges"), (len(edges.item_names), MAX_ITEMS, "items")):
        if count > most:
            fail(sheet.path, None, f"{count:,} {what} are over the limit of {most:,}")
    return edges


def sorted_edges(sheet: Sheet, arrivals: Arrivals, rows: EdgeRows, position: np.ndarray) -> np.ndarray:
    """The edges that weigh anything, by their arrival's `position` and then by item. Each is taken once."""
    keys = position[rows.arrival] * len(rows.item_names) + rows.item
    order = keys.argsort(kind="stable")
    keys = keys[order]
    if (again := np.flatnonzero(keys[1:] == keys[:-1])).size:
        _check_repeats(sheet, arrivals, rows, order[again], order[again + 1])
        order = np.delete(order, again + 1)
    return order if rows.weight.all() else order[rows.weight[order] > 0]


def _unlike(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Two empty cells, which are NaN, are alike."""
    return (values != others) & ~(np.isnan(values) & np.isnan(others))


def _check_repeats(sheet: Sheet, arrivals: Arrivals, rows: EdgeRows, earlier: np.ndarray, later: np.ndarray) -> None:
    differ = rows.weight[earlier] != rows.weight[later]
    for values in rows.fields.values():
        differ |= _unlike(values[earlier], values[later]) & (rows.weight[later] > 0)
    if differ.any():
        first, second = earlier[differ][later[differ].argmin()], later[differ].min()
        edge = f"arrival {arrivals.names.text(rows.arrival[first])!r} and item {rows.item_names[rows.item[first]]!r}"
        columns = {"weight": rows.weight} | rows.fields
        what = next(name for name, values in columns.items() if _unlike(values[first], values[second]))
        cause = f"two {what}s for {edge}; the first is on {line_name(sheet.path, rows.lines[first])}"
        fail(sheet.path, rows.lines[second], cause)
    lines = np.unique(rows.lines[later])
    count = counted(len(lines), "duplicate row")
    place = line_name(sheet.path, lines[0])
    log.warning("%s: left out %s, the same as an earlier one; the first is on %s.", sheet.path, count, place)
