"""A table as a header and Arrow columns, whatever its format."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.errors import InputError

MAX_ROWS = 100_000_000
ROWS_AT_ONCE = 50_000  # that are held as Python objects, where a format must be read row by row
MAPPING = "Map your own `columns`: dataset.columns.arrival=NAME, or --column arrival=NAME for lomar-match"

Rows = Iterator[tuple[int, list[str]]]  # each with its line in the file


def fail(path: Path, line: int | None, cause: str) -> NoReturn:
    raise InputError(f"{path}{f', line {line}' if line else ''}: {cause}.")


def plain(header: str) -> str:
    """A column's name without regard to letter case and spaces."""
    return re.sub(r"[\s_-]+", "", header).casefold()


def check_rows(path: Path, count: int) -> None:
    if count > MAX_ROWS:
        fail(path, None, f"the table is over the limit of {MAX_ROWS:,} rows")


def filled(column: pa.ChunkedArray) -> np.ndarray:
    return column.is_valid().to_numpy()


@dataclass(frozen=True)
class Body:
    """The rows below a header that are not empty. Text has no spaces around it, and an empty cell is null."""

    lines: np.ndarray  # of each row, in the file
    columns: dict[int, pa.ChunkedArray]  # by their place in the header

    @classmethod
    def of(cls, lines: np.ndarray, columns: Mapping[int, pa.ChunkedArray]) -> "Body":
        tidied = {place: _tidied(column) for place, column in columns.items()}
        kept = reduce(np.logical_or, map(filled, tidied.values()))
        if kept.all():
            return cls(lines, tidied)
        return cls(lines[kept], {place: column.filter(kept) for place, column in tidied.items()})


def _tidied(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(column.type):
        return column
    column = pc.utf8_trim_whitespace(column)
    empty = pc.equal(column, "")
    return pc.if_else(empty, None, column) if pc.any(empty).as_py() else column


@dataclass
class Sheet:
    path: Path
    header_line: int
    header: list[str]
    reader: Callable[[Sequence[int]], Body]  # gives at least the columns at these places; call it once
    delimiter: str | None = None  # None if cells are typed

    def read(self, places: Sequence[int]) -> Body:
        body = self.reader(places)
        if not len(body.lines):
            fail(self.path, self.header_line, "there are no rows below the header")
        return body


def body_of_rows(path: Path, header: Sequence[str], rows: Rows, delimited: bool) -> Body:
    """Rows of text as columns. A delimited row must not stop short of a named column."""
    width, count = len(header), 0

    def as_wide_as_the_header() -> Rows:
        for line, row in rows:
            if not "".join(row).strip():
                continue
            if len(row) != width:
                if "".join(row[width:]).strip() or (delimited and "".join(header[len(row) :])):
                    fail(path, line, f"the row has {len(row)} cells and the header has {width}")
                row = row[:width] + [""] * (width - len(row))
            yield line, row

    regular, lines = as_wide_as_the_header(), [np.zeros(0, np.int64)]
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while some := list(itertools.islice(regular, ROWS_AT_ONCE)):
        check_rows(path, count := count + len(some))
        lines.append(np.array([line for line, _ in some]))
        for column, cells in zip(chunks, zip(*(row for _, row in some), strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    columns = {place: pa.chunked_array(column, pa.string()) for place, column in enumerate(chunks)}
    return Body.of(np.concatenate(lines), columns)
