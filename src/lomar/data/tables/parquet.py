"""Parquet files and Arrow tables, of which only the columns that are used are read."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.cells import Labels
from lomar.data.tables.header import IsHeader, find_header
from lomar.data.tables.sheet import Body, Frame, Sheet, Source, check_rows, fail

MAX_CELLS = 600_000_000  # rows x the columns that are read: a small file can hold very many empty cells
TEXT = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.null())
PERIOD_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def open_parquet(path: Path, data: bytes, is_header: IsHeader) -> Sheet | None:
    with _readable(path):
        file = parquet.ParquetFile(pa.BufferReader(data))
        names = file.schema_arrow.names

    def columns(places: Sequence[int]) -> list[pa.ChunkedArray]:
        table = file.read([names[place] for place in places])
        return [_plain(table.field(names[place]), table[names[place]]) for place in places]

    return _typed_sheet(path, names, file.metadata.num_rows, columns, is_header)


def has_no_rows(data: bytes) -> bool:
    with suppress(pa.ArrowException, OSError):  # the fault is named when the file is opened
        return parquet.read_metadata(pa.BufferReader(data)).num_rows == 0
    return False


def open_arrow(frame: Frame, table: pa.Table, is_header: IsHeader) -> Sheet | None:
    def columns(places: Sequence[int]) -> list[pa.ChunkedArray]:
        return [_plain(table.field(place), table.column(place)) for place in places]

    return _typed_sheet(frame, table.column_names, len(table), columns, is_header)


def _typed_sheet(
    path: Source,
    names: list[str],
    count: int,
    read: Callable[[Sequence[int]], list[pa.ChunkedArray]],
    is_header: IsHeader,
) -> Sheet | None:
    check_rows(path, count)

    def reader(places: Sequence[int]) -> Body:
        if count * len(places) > MAX_CELLS:
            fail(path, None, f"rows x columns is over the limit of {MAX_CELLS:,}; use long form")
        with _readable(path):
            columns = dict(zip(places, read(places), strict=True))
        for place, column in columns.items():
            if pa.types.is_nested(column.type):
                fail(path, None, f"the column {names[place]!r} holds {column.type}; expected one value in each row")
        return Body.of(np.arange(2, 2 + count), columns)

    found = find_header(iter([(1, names)]), is_header)
    return Sheet(path, *found, reader) if found else None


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
    labels, (unit, _, end) = Labels.of(ordinals), frequency.lstrip("0123456789").partition("-")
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
def _readable(path: Source) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        fail(path, None, f"this is not a readable {'table' if isinstance(path, Frame) else 'Parquet file'} ({error})")
