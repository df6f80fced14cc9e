"""The columns of a log that hold plain fields: numbers that need no reader of their own."""

import numpy as np

from lomar.data.tables.cells import as_strings
from lomar.data.tables.edges import Arrivals, EdgeRows
from lomar.data.tables.layout import Layout
from lomar.data.tables.sheet import Body, Sheet, fail, filled
from lomar.data.tables.values import read_numbers, read_truths, without_marks
from lomar.matching.fields import PLAIN, Field


def read_plain_fields(
    sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, rows: EdgeRows, decimal: str | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By name, the values of each of the edges in `rows`, and of each arrival. An empty cell has the default.

    In wide form, a row's value is that of all its edges.
    """
    of_edges = {}
    of_arrivals = {}
    for field in PLAIN:
        if field.name not in layout.roles:
            continue
        of_rows = _column(sheet, body, layout, field, decimal)
        if field.owner == "edge":
            values = of_edges[field.name] = of_rows[body.lines.searchsorted(rows.lines)]
        else:
            values = of_arrivals[field.name] = agreed(sheet, body, layout, arrivals, field, of_rows)
        values[np.isnan(values)] = field.default
    return of_edges, of_arrivals


def _column(sheet: Sheet, body: Body, layout: Layout, field: Field, decimal: str | None) -> np.ndarray:
    """For each row; NaN where it is empty."""
    cells = without_marks(body.columns[layout.roles[field.name]])
    given = filled(cells)
    values = np.full(len(given), np.nan)
    if given.any() and field.flag:
        values[given] = read_truths(sheet, field.name, cells.drop_null(), body.lines[given])
    elif given.any():
        values[given] = read_numbers(sheet, field.name, cells.drop_null(), body.lines[given], decimal, signed=True)
    if (wrong := given & ~field.allows(values)).any():
        row = wrong.argmax()
        fail(sheet.path, body.lines[row], f"the {field.name} is {values[row]:g}: expected {field.expected}")
    return values


def agreed(
    sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, field: Field, of_rows: np.ndarray
) -> np.ndarray:
    """For each arrival, the one value that its rows give; NaN if none does."""
    given = np.flatnonzero(~np.isnan(of_rows))
    arrival, first = np.unique(arrivals.of_row[given], return_index=True)
    values = np.full(len(arrivals.lines), np.nan)
    values[arrival] = of_rows[given[first]]
    for row in given[of_rows[given] != values[arrivals.of_row[given]]][:1]:
        own = arrivals.of_row[row]
        earlier = given[first[arrival.searchsorted(own)]]
        texts = as_strings(body.columns[layout.roles[field.name]].take([earlier, row])).to_pylist()
        cause = f"the arrival {arrivals.names.text(own)!r} has two values of {field.name}"
        fail(sheet.path, body.lines[row], f"{cause}, {texts[0]} and {texts[1]}")
    return values
