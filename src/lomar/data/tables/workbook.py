"""xlsx workbooks."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lomar.data.tables.cells import text_of
from lomar.data.tables.header import IsHeader, find_header
from lomar.data.tables.options import Inherited
from lomar.data.tables.sheet import Rows, Sheet, body_of_rows, fail
from lomar.errors import InputError

MAX_UNZIPPED = 2**30  # bytes
MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')

log = logging.getLogger(__name__)


class Workbook:
    def __init__(self, path: Path, data: bytes, decimal: str | None, wanted: str | None) -> None:
        self.path = path
        self.decimal = decimal or "."
        try:
            self._load(data)
        except InputError:
            raise
        except Exception as error:
            fail(path, None, f"this is not a readable xlsx workbook ({error})")
        self.names = [sheet.title for sheet in self.books[0].worksheets]
        if str(wanted) in self.names:
            self.names = [str(wanted)]
        elif isinstance(wanted, Inherited):
            log.warning("%s has no sheet %r, as the model's log had, so the others are searched.", path, wanted)
        elif wanted is not None:
            fail(path, None, f"there is no sheet {wanted!r}; the sheets are {', '.join(self.names)}")

    def tables(self, is_header: IsHeader) -> dict[str, Sheet]:
        return {name: sheet for name in self.names if (sheet := self._table(name, is_header))}

    def _table(self, name: str, is_header: IsHeader) -> Sheet | None:
        rows = self._rows(name)
        if (found := find_header(rows, is_header)) is None:
            return None
        line, header = found
        return Sheet(self.path, line, header, lambda _: body_of_rows(self.path, header, rows, False))

    def _load(self, data: bytes) -> None:
        """`books` has the saved values and, if there are formulas, again with those."""
        import openpyxl

        self.archive = archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNZIPPED:
            fail(self.path, None, f"the workbook unzips to over the limit of {MAX_UNZIPPED // 2**20:,} MiB")
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            self.books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in ([True, False] if has_formulas else [True])
            ]

    def _rows(self, name: str) -> Rows:
        """A cell that is merged over several rows counts in each of them."""
        try:
            merged = self._merged(name)
            running = dict[int, tuple[int, str]]()
            for line, cells in enumerate(self._cells(name), 1):
                row = [self._text(cell) for cell in cells]
                running = {place: held for place, held in running.items() if held[0] >= line}
                running |= {place: (last, row[place]) for place, last in merged.get(line, ()) if place < len(row)}
                for place, (_, text) in running.items() if any(row) else ():
                    row += [""] * (place + 1 - len(row))
                    row[place] = text
                yield line, row
        except Exception as error:
            fail(self.path, None, f"this is not a readable xlsx file ({error})")

    def _text(self, cell: Any) -> str:
        """A number is written with the decimal mark that the text around it will be read with."""
        if type(cell) is str:
            return cell
        return text_of(cell).replace(".", self.decimal) if isinstance(cell, float) else text_of(cell)

    def _merged(self, name: str) -> dict[int, list[tuple[int, int]]]:
        """By the line on which they begin, the column and the last line of merged cells."""
        from openpyxl.utils import column_index_from_string

        merged: dict[int, list[tuple[int, int]]] = {}
        # A workbook that is only read keeps no record of them.
        for column, first, last in MERGED.findall(self.archive.read(self.books[0][name]._worksheet_path)):
            merged.setdefault(int(first), []).append((column_index_from_string(column.decode()) - 1, int(last)))
        return merged

    def _cells(self, name: str) -> Iterator[Iterable[Any]]:
        books = self.books
        for book in books:
            book[name].reset_dimensions()  # some programs store wrong ones
        if len(books) == 1:
            yield from books[0][name].values
            return
        for saved, written in zip(books[0][name].rows, books[1][name].values, strict=True):
            # A formula that was never calculated must not pass for an empty cell.
            pairs = zip(saved, written, strict=True)
            yield [text if cell.value is None and cell.data_type == "n" else cell.value for cell, text in pairs]
