"""CSV and TSV files. Arrow reads those that are regular; Python's reader takes the rest, and names their faults."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from lomar.data.tables.counting import Grid, delimited_gauge
from lomar.data.tables.header import HEADER_WITHIN, IsHeader, find_header
from lomar.data.tables.sheet import Body, Rows, Sheet, body_of_rows, check_columns, check_rows, fail
from lomar.data.tables.sizes import Gauge, Wanted
from lomar.data.tables.text import Text
from lomar.errors import InputError


def open_delimited(text: Text, start: bytes, is_header: IsHeader) -> Sheet | None:
    """`start` is the beginning of `text`, within which its header is."""
    declared = re.match(rb'"?sep=(.)"?[,;\t ]*[\r\n]', start, re.IGNORECASE)
    # A title need not be valid CSV, so the header is looked for line by line.
    for skip, line in enumerate(itertools.islice(_lines(start), HEADER_WITHIN)):
        for delimiter in [declared[1].decode("latin-1")] if declared else sorted(",;\t|", key=line.count)[::-1]:
            check_columns(text.path, line.count(delimiter) + 1)
            if is_header([cell.strip() for cell in line.replace('"', "").split(delimiter)]):
                rows = _rows(text.path, start, delimiter, skip)
                if found := find_header(_leniently(rows), is_header):
                    return _sheet(text, delimiter, *found)
    return None


def _leniently(rows: Rows) -> Rows:
    """A line that is no valid CSV is no header."""
    with contextlib.suppress(InputError):
        yield from itertools.islice(rows, 1)


def _sheet(text: Text, delimiter: str, line: int, header: list[str]) -> Sheet:
    def reader(_: Sequence[int]) -> Body:
        path = text.path
        data = text.whole()
        rows = itertools.islice(_rows(path, data, delimiter, line - 1), 1, None)
        return _regular_body(path, data, delimiter, line, len(header)) or body_of_rows(path, header, rows, True)

    def gauges(wanted: Wanted) -> list[Gauge]:
        return [delimited_gauge(text, Grid(delimiter, line, len(header), wanted.items))]

    return Sheet(text.path, line, header, reader, delimiter, gauges=gauges)


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")


def _rows(path: Path, data: bytes, delimiter: str, skip: int) -> Rows:
    lines = itertools.islice(_lines(data), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for row in reader:
            yield line, row
            line = skip + reader.line_num + 1
    except csv.Error as error:
        fail(path, line, f"a quotation mark is out of place or never closed ({error})")


def _regular_body(path: Path, data: bytes, delimiter: str, header_line: int, width: int) -> Body | None:
    """The body if each line is one whole row, with no delimiter inside quotation marks."""
    start = sum(len(line.encode()) for line in itertools.islice(_lines(data), header_line))
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            arrow_csv.ReadOptions(column_names=names, block_size=2**24),
            arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowException, ValueError):
        return None
    check_rows(path, len(table))
    columns = [_unquoted(column) for column in table.columns] if data.find(b'"', start) >= 0 else table.columns
    if any(column is None for column in columns):
        return None
    return Body.of(np.arange(header_line + 1, header_line + 1 + len(table)), dict(enumerate(columns)))


def _unquoted(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """None if a cell opens a quotation that it does not close."""
    column = pc.utf8_ltrim(column, " ")
    quoted = pc.starts_with(column, '"')
    if not pc.any(quoted).as_py():
        return column
    if not pc.all(pc.match_substring_regex(column.filter(quoted), '^"([^"]|"")*"$')).as_py():
        return None
    return pc.if_else(quoted, pc.replace_substring(pc.utf8_slice_codeunits(column, 1, -1), '""', '"'), column)
