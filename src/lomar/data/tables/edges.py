"""The rows of a log as numbered episodes, arrivals, items and edges. All are numbered by first appearance."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels, as_strings, is_number
from lomar.data.tables.layout import Layout
from lomar.data.tables.sheet import MAPPING, Body, Sheet, fail, filled
from lomar.data.tables.values import read_numbers

MAX_EDGES = 100_000_000
MAX_ITEMS = 1_000_000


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
                fail(sheet.path, body.lines[empty.argmax()], f"the {role} is empty")
    episodes, names, times = labels["episode"], labels["arrival"], labels.get("time")

    # Rows mostly come in runs of one arrival, and it is enough to number the runs.
    begins = np.append(True, (np.diff(episodes.codes) != 0) | (np.diff(names.codes) != 0) | bool(layout.items))
    run_rows = np.flatnonzero(begins)
    runs = Labels.of(episodes.codes[run_rows].astype(np.int64) * len(names.values) + names.codes[run_rows])
    of_row, first_rows = runs.codes.repeat(np.diff(run_rows, append=len(begins))), run_rows[runs.first_rows()]

    def first_line(row: int) -> int:
        return body.lines[first_rows[of_row[row]]]

    if layout.items and len(first_rows) < len(of_row):
        row = int((of_row != np.arange(len(of_row))).argmax())
        cause = f"the arrival {names.text(row)!r} has a row already, on line {first_line(row)}"
        fail(
            sheet.path,
            body.lines[row],
            f"{cause}; with no columns item and weight, this is read as wide form. {MAPPING}",
        )
    if times and (differs := times.codes != times.codes[first_rows][of_row]).any():
        row = int(differs.argmax())
        both = f"{times.text(row)!r} here and {times.text(first_rows[of_row[row]])!r} on line {first_line(row)}"
        fail(sheet.path, body.lines[row], f"the arrival {names.text(row)!r} has two times, {both}")
    if not times and (row := _scattered(run_rows, runs.codes, episodes.codes[run_rows])):
        cause = f"the rows of arrival {names.text(row)!r} are scattered (the first is on line {first_line(row)})"
        fail(sheet.path, body.lines[row], f"{cause}; keep them together, or add a time or an episode column")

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


def read_long(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, decimal: str | None) -> EdgeRows:
    items, weights = Labels.of(body.columns[layout.roles["item"]]), body.columns[layout.roles["weight"]]
    given = filled(weights)
    if (half := given != (items.codes >= 0)).any():
        row = half.argmax()
        fail(
            sheet.path,
            body.lines[row],
            "the item is empty" if given[row] else "the weight is empty; write 0 for no edge",
        )
    rows = slice(None) if given.all() else given
    numbers = read_numbers(sheet, "weight", weights.drop_null(), body.lines[rows], decimal)
    return _checked(sheet, EdgeRows(items.texts(), arrivals.of_row[rows], items.codes[rows], numbers, body.lines[rows]))


def read_wide(sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, decimal: str | None) -> EdgeRows:
    for place in layout.nameless:
        if (held := filled(body.columns[place])).any():
            fail(sheet.path, body.lines[held.argmax()], "a column with no name holds a value")
    last = arrivals.names.text(-1)
    if last.casefold().rstrip(":") in ("total", "totals", "sum", "grand total"):
        fail(sheet.path, body.lines[-1], f"the last row, {last!r}, looks like a sum; remove or rename it")

    columns = [body.columns[place] for place in layout.items.values()]
    rows = [np.flatnonzero(filled(column)) for column in columns]
    row, item = np.concatenate(rows), np.arange(len(rows), dtype=np.int32).repeat([len(part) for part in rows])
    order = row.argsort(kind="stable")
    cells = _joined([column.drop_null() for column in columns]).take(order)
    numbers = read_numbers(sheet, "weight", cells, body.lines[row[order]], decimal)
    return _checked(sheet, EdgeRows(list(layout.items), row[order], item[order], numbers, body.lines[row[order]]))


def _joined(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    """As one column, so that one decimal mark is settled for all."""
    numeric = all(is_number(column) for column in columns if len(column))
    kind, chunks = pa.float64() if numeric else pa.string(), []
    for chunk in (chunk for column in columns for chunk in column.chunks if len(chunk)):
        chunks.append((chunk if numeric and chunk.type != pa.float32() else as_strings(chunk)).cast(kind, safe=False))
    return pa.chunked_array(chunks, kind)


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
        fail(sheet.path, rows.lines[second], f"two weights for {edge}; the first is on line {rows.lines[first]}")
    return order if rows.weight.all() else order[rows.weight[order] > 0]
