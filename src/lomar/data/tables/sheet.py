"""A table as a header and Arrow columns, whatever its format."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.cells import Labels
from lomar.data.tables.sizes import Gauge, Wanted, no_gauges
from lomar.errors import InputError

MAX_ROWS = 100_000_000
MAX_COLUMNS = 999_999  # as many as Arrow reads from a Parquet file
MAX_CELLS = 600_000_000  # rows x columns, in formats in which a small file can hold very many empty cells
TEXT_IN_A_ROW = 256  # bytes that are never too many, however many the rows are
ROWS_AT_ONCE = 50_000  # that are held as Python objects, where a format must be read row by row
LINES_IN_A_FILE = 2**32  # line n of a folder's file k is numbered k * LINES_IN_A_FILE + n

Rows = Iterator[tuple[int, list[str]]]  # each with its line in the file


@dataclass(frozen=True)
class Folder:
    path: Path
    files: list[Path]  # that are read
    passed_over: dict[str, str]  # the others by name, each with the reason

    def __str__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class Frame:
    """A table in memory. Its lines are numbered as those of a file with a header, and named as its rows, from 0."""

    name: str

    def __str__(self) -> str:
        return f"The {self.name} frame"


Source = Path | Folder | Frame


class OtherTableError(InputError):
    """A file that is sound, but does not hold the table that is looked for."""


def fail(path: Source, line: int | None, cause: str) -> NoReturn:
    if isinstance(path, Frame):
        raise InputError(f"{path}{f', row {line - 2}' if line and line > 1 else ''}: {cause}.")
    if line and isinstance(path, Folder):
        path = path.files[line // LINES_IN_A_FILE]
        line = line % LINES_IN_A_FILE
    raise InputError(f"{path}{f', line {line}' if line else ''}: {cause}.")


def line_name(path: Source, line: int) -> str:
    """For a message that points to a second line."""
    if isinstance(path, Folder):
        return f"line {line % LINES_IN_A_FILE} of {path.files[line // LINES_IN_A_FILE].name}"
    return f"row {line - 2}" if isinstance(path, Frame) else f"line {line}"


def how_to_map(*roles: str, **likely: str) -> str:
    names = dict.fromkeys(roles, "NAME") | likely
    settings, flags = (
        " ".join(f"{prefix}{role}={name}" for role, name in names.items())
        for prefix in ("dataset.columns.", "--column ")
    )
    return f"say which column is meant with {settings} ({flags} for match and inspect; `columns` in Python)"


def plain(header: str) -> str:
    """A column's name without regard to letter case and spaces."""
    return re.sub(r"[\s_-]+", "", header).casefold()


def too_many_rows() -> str:
    return f"the table is over the limit of {MAX_ROWS:,} rows"


def too_many_columns() -> str:
    return f"the table is over the limit of {MAX_COLUMNS:,} columns; use long form"


def check_rows(path: Source, count: int) -> None:
    if count > MAX_ROWS:
        fail(path, None, too_many_rows())


def check_columns(path: Source, count: int) -> None:
    if count > MAX_COLUMNS:
        fail(path, None, too_many_columns())


def check_cells(path: Source, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        fail(path, None, f"rows x columns is over the limit of {MAX_CELLS:,}; use long form")


def filled(column: pa.ChunkedArray) -> np.ndarray:
    return column.is_valid().to_numpy()


@dataclass(frozen=True)
class Body:
    """The rows below a header that are not empty. Text has no spaces around it, and an empty cell is null."""

    lines: np.ndarray  # of each row, in the file
    columns: dict[int, pa.ChunkedArray]  # by their place in the header
    _labels: dict[int, Labels] = field(default_factory=dict)

    @classmethod
    def of(cls, lines: np.ndarray, columns: Mapping[int, pa.ChunkedArray]) -> "Body":
        tidied = {place: _tidied(column) for place, column in columns.items()}
        return cls(lines, tidied).only(reduce(np.logical_or, map(filled, tidied.values())))

    def labels(self, place: int) -> Labels:
        """They are kept, so that those of several columns can be found side by side before they are needed."""
        if place not in self._labels:
            self._labels[place] = Labels.of(self.columns[place])
        return self._labels[place]

    def only(self, kept: np.ndarray) -> "Body":
        if kept.all():
            return self
        return Body(self.lines[kept], {place: column.filter(kept) for place, column in self.columns.items()})


def _tidied(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_string(column.type):
        return column
    column = pc.utf8_trim_whitespace(column)
    empty = pc.equal(column, "")
    return pc.if_else(empty, None, column) if pc.any(empty).as_py() else column


@dataclass
class Sheet:
    path: Source
    header_line: int
    header: list[str]
    reader: Callable[[Sequence[int]], Body]  # gives at least the columns at these places; call it once
    delimiter: str | None = None  # None if cells are typed
    corner: int | None = None  # the column that was taken for the arrivals, though it had no name
    currency: str | None = None  # that its numbers were written with
    gauges: Callable[[Wanted], list[Gauge]] = no_gauges  # one for each of its files

    def read(self, places: Sequence[int]) -> Body:
        body = self.reader(places)
        if not len(body.lines):
            fail(self.path, self.header_line, "there are no rows below the header")
        return body


def body_of_rows(path: Path, header: Sequence[str], rows: Rows, delimited: bool) -> Body:
    """Rows of text as columns. A delimited row must not stop short of a named column."""
    width = len(header)
    count = 0

    def as_wide_as_the_header() -> Rows:
        for line, row in rows:
            if not "".join(row).strip():
                continue
            if len(row) != width:
                if "".join(row[width:]).strip() or (delimited and "".join(header[len(row) :])):
                    fail(path, line, f"the row has {len(row)} cells and the header has {width}")
                row = row[:width] + [""] * (width - len(row))
            yield line, row

    regular = as_wide_as_the_header()
    lines = [np.zeros(0, np.int64)]
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while some := list(itertools.islice(regular, ROWS_AT_ONCE)):
        check_rows(path, count := count + len(some))
        lines.append(np.array([line for line, _ in some]))
        for column, cells in zip(chunks, zip(*(row for _, row in some), strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    columns = {place: pa.chunked_array(column, pa.string()) for place, column in enumerate(chunks)}
    return Body.of(np.concatenate(lines), columns)
