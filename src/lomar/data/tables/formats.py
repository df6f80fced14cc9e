"""Opening a file of any supported format, a folder or archive of them, or a frame."""

import os
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from lomar.data.tables.delimited import open_delimited
from lomar.data.tables.encoding import as_utf8
from lomar.data.tables.folder import as_one, files_in, open_parts
from lomar.data.tables.frames import as_arrow
from lomar.data.tables.header import IsHeader
from lomar.data.tables.options import Reading
from lomar.data.tables.packing import ZIP, members, on_disk, unpacked
from lomar.data.tables.parquet import open_arrow, open_parquet
from lomar.data.tables.sheet import Frame, Sheet, Source, fail
from lomar.data.tables.workbook import Workbook

MAX_BYTES = 2**32

# The tables in a file that have such a header, by the name of their sheet. Only a workbook can hold several.
Finder = Callable[[IsHeader], dict[str, Sheet]]


def open_table(
    table: Any,
    name: str,
    choose: Callable[[Source, Finder], Sheet],
    reading: Reading,
    keys: Collection[str],
    leave_out: Path | None = None,
    formerly: bool = False,
) -> Sheet:
    """`table` is a path or a frame, and `name` that of the argument. `choose` finds the table in one file.

    `keys` are the columns that a subfolder's name may give.
    """
    if not isinstance(table, str | os.PathLike):
        return choose(Frame(name), _single(partial(open_arrow, Frame(name), as_arrow(table, name))))

    def open_one(path: Path, data: bytes) -> Sheet:
        return choose(path, _finder(path, data, reading, reading.items_sheet if name == "items" else reading.sheet))

    if (path := Path(table)).is_dir():
        files = files_in(path, MAX_BYTES)
    else:
        data = unpacked(path, on_disk(path, MAX_BYTES).read(), MAX_BYTES)
        if (inside := members(path, data, MAX_BYTES)) is None:
            return open_one(path, data)
        files = inside
    return as_one(*open_parts(path, files, open_one, MAX_BYTES, leave_out, formerly), keys)


def _finder(path: Path, data: bytes, reading: Reading, sheet: str | None) -> Finder:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        fail(path, None, "this is an old .xls workbook, or one with a password; save it as xlsx or CSV")
    if data[257:263] in (b"ustar\0", b"ustar "):
        fail(path, None, "this is a tar archive; unpack it, and give the folder")
    if data.startswith(ZIP):
        return Workbook(path, data, reading.decimal, sheet).tables
    if data.startswith(b"PAR1"):
        return _single(partial(open_parquet, path, data))
    return _single(partial(open_delimited, path, as_utf8(path, data, reading.encoding)))


def _single(find: Callable[[IsHeader], Sheet | None]) -> Finder:
    return lambda is_header: {"": found} if (found := find(is_header)) else {}


def only_table(path: Source, found: dict[str, Sheet], option: str) -> Sheet | None:
    if len(found) > 1:
        fail(path, None, f"the sheets {', '.join(found)} each hold a table; choose one with `{option}`")
    return next(iter(found.values()), None)
