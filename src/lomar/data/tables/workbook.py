"""xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from lomar.data.tables.cells import text_of
from lomar.data.tables.header import find_header
from lomar.data.tables.sheet import Rows, Sheet, body_of_rows, fail
from lomar.errors import InputError

MAX_UNZIPPED = 2**30  # bytes


def open_workbook(path: Path, data: bytes, keys: Sequence[str], wanted: str | None) -> Sheet | None:
    books = _load(path, data)
    names = [sheet.title for sheet in books[0].worksheets]
    if wanted is not None and str(wanted) not in names:
        fail(path, None, f"there is no sheet {wanted!r}; the sheets are {', '.join(names)}")
    found = {
        name: sheet
        for name in (names if wanted is None else [str(wanted)])
        if (sheet := _sheet(path, _rows(path, books, name), keys))
    }
    if len(found) > 1:
        fail(path, None, f"the sheets {', '.join(found)} each hold a table; choose one with `sheet`")
    return next(iter(found.values()), None)


def _sheet(path: Path, rows: Rows, keys: Sequence[str]) -> Sheet | None:
    if (found := find_header(rows, keys)) is None:
        return None
    line, header = found
    return Sheet(path, line, header, lambda _: body_of_rows(path, header, rows, False))


def _load(path: Path, data: bytes) -> list[Any]:
    """The workbook with its saved values and, if it has formulas, again with those."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNZIPPED:
            fail(path, None, f"the workbook unzips to over the limit of {MAX_UNZIPPED // 2**20:,} MiB")
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in ([True, False] if has_formulas else [True])
            ]
    except InputError:
        raise
    except Exception as error:
        fail(path, None, f"this is not a readable xlsx workbook ({error})")


def _rows(path: Path, books: Sequence[Any], name: str) -> Rows:
    try:
        for line, row in enumerate(_cells(books, name), 1):
            yield line, [cell if type(cell) is str else text_of(cell) for cell in row]
    except Exception as error:
        fail(path, None, f"this is not a readable xlsx file ({error})")


def _cells(books: Sequence[Any], name: str) -> Iterator[Iterable[Any]]:
    for book in books:
        book[name].reset_dimensions()  # some programs store wrong ones
    if len(books) == 1:
        yield from books[0][name].values
        return
    for saved, written in zip(books[0][name].rows, books[1][name].values, strict=True):
        # A formula that was never calculated must not pass for an empty cell.
        pairs = zip(saved, written, strict=True)
        yield [text if cell.value is None and cell.data_type == "n" else cell.value for cell, text in pairs]
