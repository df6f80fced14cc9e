"""Parquet files, of which only the columns that are used are read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.header import IsHeader, find_header
from lomar.data.tables.sheet import Body, Sheet, check_rows, fail

MAX_CELLS = 600_000_000  # rows x the columns that are read: a small file can hold very many empty cells
TEXT = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.null())


def open_parquet(path: Path, data: bytes, is_header: IsHeader) -> Sheet | None:
    with _readable(path):
        file = parquet.ParquetFile(pa.BufferReader(data))
        names = file.schema_arrow.names
    check_rows(path, count := file.metadata.num_rows)

    def reader(places: Sequence[int]) -> Body:
        if count * len(places) > MAX_CELLS:
            fail(path, None, f"rows x columns is over the limit of {MAX_CELLS:,}; use long form")
        with _readable(path):
            table = file.read([names[place] for place in places])
            columns = {place: _plain(table[names[place]]) for place in places}
        for place, column in columns.items():
            if pa.types.is_nested(column.type):
                fail(path, None, f"the column {names[place]!r} holds {column.type}; expected one value in each row")
        return Body.of(np.arange(2, 2 + count), columns)

    found = find_header(iter([(1, names)]), is_header)
    return Sheet(path, *found, reader) if found else None


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if isinstance(column.type, pa.BaseExtensionType):  # such as a UUID
        return pa.chunked_array([[cell and str(cell) for cell in column.to_pylist()]], pa.string())
    return column.cast(pa.string()) if column.type in TEXT else column


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        fail(path, None, f"this is not a readable Parquet file ({error})")
