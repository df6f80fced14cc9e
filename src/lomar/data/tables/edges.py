"""The rows of a log as numbered episodes, arrivals, items and edges. All are numbered by first appearance."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels, as_strings, is_number, joined
from lomar.data.tables.layout import Layout
from lomar.data.tables.sheet import Body, Sheet, fail, filled, how_to_map, line_name
from lomar.data.tables.values import looks_like_a_number, read_numbers, without_marks
from lomar.errors import InputError
from lomar.text import listed

MAX_EDGES = 100_000_000
MAX_ITEMS = 1_000_000
AS_WIDE = "With no columns item and weight, the table is read as wide form"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrivals:
    of_row: np.ndarray
    # For each arrival:
    lines: np.ndarray  # of its first row
    episodes: Labels
    names: Labels
    times: Labels | None


@dataclass(frozen=True)
class EdgeRows:
    """Every weight that a log gives, even 0, in the order of the file."""

    item_names: list[str]
    arrival: np.ndarray
    item: np.ndarray
    weight: np.ndarray
    lines: np.ndarray


def read_arrivals(sheet: Sheet, body: Body, layout: Layout) -> Arrivals:
    labels = {"episode": Labels(np.zeros(len(body.lines), np.int32), pa.array(["0"]))}
    for role in ("episode", "arrival", "time"):
        if role in layout.roles:
            labels[role] = Labels.of(body.columns[layout.roles[role]])
            if (empty := labels[role].codes < 0).any():
                cause = f"the {role} is empty; fill it in or, if the row is a total or a note, remove the row"
                fail(sheet.path, body.lines[empty.argmax()], cause)
    episodes, names, times = labels["episode"], labels["arrival"], labels.get("time")

    # Rows mostly come in runs of one arrival, and it is enough to number the runs.
    begins = np.append(True, (np.diff(episodes.codes) != 0) | (np.diff(names.codes) != 0) | bool(layout.items))
    run_rows = np.flatnonzero(begins)
    runs = Labels.of(episodes.codes[run_rows].astype(np.int64) * len(names.values) + names.codes[run_rows])
    of_row, first_rows = runs.codes.repeat(np.diff(run_rows, append=len(begins))), run_rows[runs.first_rows()]

    def first_line(row: int) -> str:
        return line_name(sheet.path, body.lines[first_rows[of_row[row]]])

    if layout.items and len(first_rows) < len(of_row):
        row = int((of_row != np.arange(len(of_row))).argmax())
        cause = f"the arrival {names.text(row)!r} has a row already, on {first_line(row)}. {AS_WIDE}"
        fail(sheet.path, body.lines[row], f"{cause}; if it has a row for each edge, {how_to_map('item', 'weight')}")
    if times and (differs := times.codes != times.codes[first_rows][of_row]).any():
        row = int(differs.argmax())
        both = f"{times.text(row)!r} here and {times.text(first_rows[of_row[row]])!r} on {first_line(row)}"
        fail(sheet.path, body.lines[row], f"the arrival {names.text(row)!r} has two times, {both}")
    row = 0 if times else _scattered(run_rows, runs.codes, episodes.codes[run_rows])
    if row and not _check_grouped_by_item(sheet, body, layout, episodes.codes, of_row):
        cause = f"the rows of arrival {names.text(row)!r} are scattered (the first is on {first_line(row)})"
        column = "a time column" if "episode" in layout.roles else "a time or an episode column"
        fail(sheet.path, body.lines[row], f"{cause}; sort the rows by arrival or by item, or add {column}")

    def of_arrivals(column: Labels) -> Labels:
        return Labels(column.codes[first_rows], column.values)

    return Arrivals(
        of_row, body.lines[first_rows], of_arrivals(episodes), of_arrivals(names), times and of_arrivals(times)
    )


def _scattered(rows: np.ndarray, arrival: np.ndarray, episode: np.ndarray) -> int:
    """The first of `rows` that goes back to an earlier arrival of its episode; 0 if none does."""
    order = np.argsort(episode, kind="stable")
    back = (np.diff(arrival[order]) < 0) & (np.diff(episode[order]) == 0)
    return int(rows[order[1:][back]].min()) if back.any() else 0


def _check_grouped_by_item(sheet: Sheet, body: Body, layout: Layout, episode: np.ndarray, arrival: np.ndarray) -> bool:
    """Whether each item's rows stand together in each episode. If so, they should agree on the order of arrivals."""
    items = Labels.of(body.columns[layout.roles["item"]])
    pairs, rows = Labels.of(episode.astype(np.int64) * (len(items.values) + 1) + items.codes), np.arange(len(episode))
    if _scattered(rows, pairs.codes, episode):
        return False
    if row := _scattered(rows, arrival, pairs.codes):
        log.warning(
            "%s is grouped by item, and its arrivals go by first appearance, though %s has them in another order. "
            "To set the order, add a time column.",
            sheet.path,
            line_name(sheet.path, body.lines[row]),
        )
    return True


def read_long(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, decimal: str | None) -> EdgeRows:
    items, cells = Labels.of(body.columns[layout.roles["item"]]), body.columns[layout.roles["weight"]]
    weights, named = without_marks(cells), items.codes >= 0
    given = filled(weights)
    if (wrong := given & ~named).any():
        fail(sheet.path, body.lines[wrong.argmax()], "the item is empty")
    if cells.type == pa.string() and (wrong := named & ~filled(cells)).any():
        fail(sheet.path, body.lines[wrong.argmax()], "the weight is empty; write 0 or NA for no edge")
    rows = slice(None) if given.all() else given
    numbers = read_numbers(sheet, "weight", weights.drop_null(), body.lines[rows], decimal)
    return _checked(sheet, EdgeRows(items.texts(), arrivals.of_row[rows], items.codes[rows], numbers, body.lines[rows]))


def read_wide(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, decimal: str | None) -> EdgeRows:
    for place in layout.nameless:
        if (held := filled(body.columns[place])).any():
            fail(sheet.path, body.lines[held.argmax()], "a column with no name holds a value")
    columns = [without_marks(body.columns[place]) for place in layout.items.values()]
    rows = [np.flatnonzero(filled(column)) for column in columns]
    row, item = np.concatenate(rows), np.arange(len(rows), dtype=np.int32).repeat([len(part) for part in rows])
    order = row.argsort(kind="stable")
    try:  # all at once, so that one decimal mark is settled for all
        cells = joined([column.drop_null() for column in columns]).take(order)
        numbers = read_numbers(sheet, "weight", cells, body.lines[row[order]], decimal)
    except InputError:
        _refuse_words(sheet, dict(zip(layout.items, columns, strict=True)), body.lines)
        raise
    _warn_of_row_numbers(sheet, body, layout)
    return _checked(sheet, EdgeRows(list(layout.items), row[order], item[order], numbers, body.lines[row[order]]))


def _refuse_words(sheet: Sheet, columns: dict[str, pa.ChunkedArray], lines: np.ndarray) -> None:
    for name, column in columns.items():
        labels = Labels.of(column)
        for text, row in () if is_number(column) else zip(labels.texts(), labels.first_rows(), strict=True):
            if not looks_like_a_number(text.replace("\u2212", "-")) and "inf" not in text.lower():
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
    """The edges that weigh anything, by their arrival's `position` and then by item. Two of the same are refused."""
    keys = position[rows.arrival] * len(rows.item_names) + rows.item
    order = keys.argsort(kind="stable")
    keys = keys[order]
    if (again := np.flatnonzero(keys[1:] == keys[:-1])).size:
        first, second = order[again[order[again + 1].argmin()] + np.arange(2)]
        edge = f"arrival {arrivals.names.text(rows.arrival[first])!r} and item {rows.item_names[rows.item[first]]!r}"
        fail(
            sheet.path,
            rows.lines[second],
            f"two weights for {edge}; the first is on {line_name(sheet.path, rows.lines[first])}",
        )
    return order if rows.weight.all() else order[rows.weight[order] > 0]
