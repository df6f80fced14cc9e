"""Parquet files and Arrow tables, of which only the columns that are used are read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.header import IsHeader, find_header
from lomar.data.tables.sheet import Body, Frame, Sheet, Source, check_rows, fail

MAX_CELLS = 600_000_000  # rows x the columns that are read: a small file can hold very many empty cells
TEXT = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.null())


def open_parquet(path: Path, data: bytes, is_header: IsHeader) -> Sheet | None:
    with _readable(path):
        file = parquet.ParquetFile(pa.BufferReader(data))
        names = file.schema_arrow.names

    def columns(places: Sequence[int]) -> list[pa.ChunkedArray]:
        table = file.read([names[place] for place in places])
        return [table[names[place]] for place in places]

    return _typed_sheet(path, names, file.metadata.num_rows, columns, is_header)


def open_arrow(frame: Frame, table: pa.Table, is_header: IsHeader) -> Sheet | None:
    return _typed_sheet(frame, table.column_names, len(table), lambda places: table.select(places).columns, is_header)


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
            columns = dict(zip(places, map(_plain, read(places)), strict=True))
        for place, column in columns.items():
            if pa.types.is_nested(column.type):
                fail(path, None, f"the column {names[place]!r} holds {column.type}; expected one value in each row")
        return Body.of(np.arange(2, 2 + count), columns)

    found = find_header(iter([(1, names)]), is_header)
    return Sheet(path, *found, reader) if found else None


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        chunks = [chunk.dictionary.cast(pa.string()) if kind in TEXT else chunk.dictionary for chunk in column.chunks]
        decoded = [values.take(chunk.indices) for values, chunk in zip(chunks, column.chunks, strict=True)]
        column = pa.chunked_array(decoded, pa.string() if kind in TEXT else kind)
    if isinstance(column.type, pa.BaseExtensionType):  # such as a UUID
        return pa.chunked_array([[cell and str(cell) for cell in column.to_pylist()]], pa.string())
    return column.cast(pa.string()) if column.type in TEXT else column


@contextmanager
def _readable(path: Source) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        fail(path, None, f"this is not a readable {'table' if isinstance(path, Frame) else 'Parquet file'} ({error})")
