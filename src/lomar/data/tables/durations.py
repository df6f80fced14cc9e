"""The column `duration` of a log, with which places come back."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.edges import EdgeRows
from lomar.data.tables.layout import Layout
from lomar.data.tables.sheet import Body, Sheet, fail, filled
from lomar.data.tables.times import Times
from lomar.data.tables.values import read_numbers, without_marks
from lomar.errors import NO_DURATIONS
from lomar.matching import Edges


def read_durations(sheet: Sheet, body: Body, layout: Layout, rows: EdgeRows, decimal: str | None) -> EdgeRows:
    """A row without an edge needs none. In wide form, a row's duration is that of all its edges."""
    if "duration" not in layout.roles:
        return rows
    if "time" not in layout.roles:
        fail(sheet.path, sheet.header_line, f"a duration needs a time, and there is no such column. {NO_DURATIONS}")
    cells = body.columns[layout.roles["duration"]]
    if pa.types.is_duration(cells.type):
        cells = pc.divide(cells.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.float64(), safe=False), 1e9)
    cells, of_row = without_marks(cells), np.full(len(body.lines), np.nan)
    given = filled(cells)
    of_row[given] = read_numbers(sheet, "duration", cells.drop_null(), body.lines[given], decimal)
    return replace(rows, duration=of_row[body.lines.searchsorted(rows.lines)])


def with_durations(
    sheet: Sheet, edges: Edges, times: Times | None, rows: EdgeRows, kept: np.ndarray, d_min: np.ndarray
) -> Edges:
    """`edges` are the rows that were `kept`, and `d_min` is [U]."""
    if rows.duration is None or times is None:
        return edges
    duration = rows.duration[kept]
    if (wrong := ~(duration >= d_min[edges.item])).any():
        edge = wrong.argmax()
        item = edges.item[edge]
        below = f"the duration {duration[edge]:g} is below d_min={d_min[item]:g} of {rows.item_names[item]!r}"
        fail(sheet.path, rows.lines[kept[edge]], "the duration is empty" if np.isnan(duration[edge]) else below)
    time = np.array(times.values, np.float64)
    if (np.diff(time)[edges.position[1:] > 0] < 0).any():  # the wall clock was put back, and time stands still
        time = np.concatenate([np.maximum.accumulate(own) for own in np.split(time, edges.first_arrival[1:-1])])
    return edges._replace(time=time, duration=duration)
