"""Opening a file of any supported format, or a frame."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from lomar.data.tables.delimited import open_delimited
from lomar.data.tables.encoding import as_utf8
from lomar.data.tables.frames import as_arrow
from lomar.data.tables.header import IsHeader
from lomar.data.tables.parquet import open_arrow, open_parquet
from lomar.data.tables.sheet import Frame, Sheet, Source, fail
from lomar.data.tables.workbook import Workbook

MAX_BYTES = 2**32

# The tables in a file that have such a header, by the name of their sheet. Only a workbook can hold several.
Finder = Callable[[IsHeader], dict[str, Sheet]]


def open_source(
    table: Any, name: str, encoding: str | None, decimal: str | None, sheet: str | None
) -> tuple[Source, Finder]:
    """`table` is a path or a frame, and `name` that of the argument."""
    if isinstance(table, str | os.PathLike):
        return Path(table), _open_file(Path(table), encoding, decimal, sheet)
    return Frame(name), _single(partial(open_arrow, Frame(name), as_arrow(table, name)))


def _open_file(path: Path, encoding: str | None, decimal: str | None, sheet: str | None) -> Finder:
    try:
        if path.stat().st_size > MAX_BYTES:
            fail(path, None, f"the file is over the limit of {MAX_BYTES // 2**20:,} MiB")
        data = path.read_bytes()
    except OSError as error:
        fail(path, None, f"the file cannot be read ({error.strerror})")
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        fail(path, None, "this is an old .xls workbook or a compressed file; expected CSV, TSV, xlsx or Parquet")
    if data.startswith(b"PK\x03\x04"):
        return Workbook(path, data, decimal, sheet).tables
    if data.startswith(b"PAR1"):
        return _single(partial(open_parquet, path, data))
    return _single(partial(open_delimited, path, as_utf8(path, data, encoding)))


def _single(find: Callable[[IsHeader], Sheet | None]) -> Finder:
    return lambda is_header: {"": found} if (found := find(is_header)) else {}


def only_table(path: Source, found: dict[str, Sheet], option: str) -> Sheet | None:
    if len(found) > 1:
        fail(path, None, f"the sheets {', '.join(found)} each hold a table; choose one with `{option}`")
    return next(iter(found.values()), None)
