"""Tables whose cells have types, in a file or in memory. Only the columns that are used are read."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels
from lomar.data.tables.header import IsHeader, find_header
from lomar.data.tables.sheet import Body, Frame, Sheet, Source, check_cells, check_columns, check_rows, fail
from lomar.errors import InputError

TEXT = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view(), pa.null())
PERIOD_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def open_arrow(frame: Frame, table: pa.Table, is_header: IsHeader) -> Sheet | None:
    check_rows(frame, len(table))
    check_columns(frame, table.num_columns)
    return typed_sheet(frame, "table", table.schema, len(table), table.select, is_header)


def typed_sheet(
    path: Source,
    kind: str,
    schema: pa.Schema,
    rows: int,
    read: Callable[[Sequence[int]], pa.Table],
    is_header: IsHeader,
) -> Sheet | None:
    """`read` gives the columns at some places, in that order. `kind` is what a message calls the source."""

    def reader(places: Sequence[int]) -> Body:
        check_wanted(path, schema, rows, places)
        with readable(path, kind):
            table = read(places)
            columns = dict(zip(places, map(_plain, table.schema, table.columns), strict=True))
        return Body.of(np.arange(2, 2 + rows), columns)

    found = find_header(iter([(1, schema.names)]), is_header)
    return Sheet(path, *found, reader) if found else None


def check_wanted(path: Source, schema: pa.Schema, rows: int, places: Sequence[int]) -> None:
    """Refuse the columns at `places` if their number or their types show that they cannot be read."""
    check_cells(path, rows, len(places))
    for field in map(schema.field, places):
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        if pa.types.is_nested(kind):
            fail(path, None, f"the column {field.name!r} holds {kind}; expected one value in each row")


def _plain(field: pa.Field, column: pa.ChunkedArray) -> pa.ChunkedArray:
    # Arrow knows the type of pandas' periods only once pandas has told it. Until then, they are marked numbers.
    if getattr(column.type, "extension_name", None) == "pandas.period":
        return _periods(pa.chunked_array([chunk.storage for chunk in column.chunks], pa.int64()), column.type.freq)
    if (marks := field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return _periods(column, json.loads(marks[b"ARROW:extension:metadata"])["freq"])
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        chunks = [chunk.dictionary.cast(pa.string()) if kind in TEXT else chunk.dictionary for chunk in column.chunks]
        decoded = [values.take(chunk.indices) for values, chunk in zip(chunks, column.chunks, strict=True)]
        column = pa.chunked_array(decoded, pa.string() if kind in TEXT else kind)
    if isinstance(column.type, pa.BaseExtensionType):  # such as a UUID
        return pa.chunked_array([[cell and str(cell) for cell in column.to_pylist()]], pa.string())
    return column.cast(pa.string()) if column.type in TEXT else column


def _periods(ordinals: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    """As pandas writes them to a CSV file. Those of an unusual frequency stay numbers."""
    labels = Labels.of(ordinals)
    (unit, _, end) = frequency.lstrip("0123456789").partition("-")
    numbers = labels.values.to_numpy()
    if unit == "W":
        last = (7 * numbers + WEEKDAYS.index(end) - 4).astype("M8[D]")
        texts = [f"{day - 6}/{day}" for day in last]
    elif unit in PERIOD_UNITS:
        moments = numbers.astype(f"M8[{PERIOD_UNITS[unit]}]")
        texts = np.datetime_as_string(moments if unit in "YAMD" else moments.astype("M8[s]")).tolist()
    else:
        return ordinals
    return pa.chunked_array([pa.array(texts, pa.string()).take(pa.array(labels.codes, mask=labels.codes < 0))])


@contextmanager
def readable(path: Source, kind: str) -> Iterator[None]:
    """Name the source and its `kind` in whatever error Arrow raises."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        fail(path, None, f"this is not a readable {kind} ({error})")
