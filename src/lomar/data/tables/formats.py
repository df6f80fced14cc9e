"""Opening a file of any supported format, a folder or archive of them, or a frame."""

import os
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lomar.data.tables import packing
from lomar.data.tables.columnar import ColumnarTable
from lomar.data.tables.delimited import open_delimited
from lomar.data.tables.folder import as_one
from lomar.data.tables.frames import as_arrow
from lomar.data.tables.header import FOR_REQUESTS, IsHeader
from lomar.data.tables.kinds import columnar_format, refuse_unreadable_kinds
from lomar.data.tables.limits import check_gauges, limited
from lomar.data.tables.options import Reading
from lomar.data.tables.packing import ZIP, Contents, members, on_disk
from lomar.data.tables.parts import Parts, files_in
from lomar.data.tables.records import JsonTable, is_json, unparsed_gauges
from lomar.data.tables.sheet import Frame, OtherTableError, Sheet, Source, fail
from lomar.data.tables.text import Text
from lomar.data.tables.typed import open_arrow
from lomar.data.tables.workbook import Workbook
from lomar.errors import InputError

MAX_BYTES = 2**32

# The tables in a file that have such a header, by the name of their sheet. Only a workbook can hold several.
Finder = Callable[[IsHeader], dict[str, Sheet]]
Chooser = Callable[[Source, Finder], Sheet]


def open_table(
    table: Any,
    name: str,
    choose: Chooser,
    reading: Reading,
    keys: Collection[str],
    leave_out: Collection[Path] = (),
    formerly: bool = False,
) -> Sheet:
    """`table` is a path or a frame, and `name` that of the argument. `choose` finds the table in one file.

    `keys` are the columns that have a role: a subfolder's name may give them, and in a log they are no items.
    """
    if not isinstance(table, str | os.PathLike):
        return choose(Frame(name), _single(partial(open_arrow, Frame(name), as_arrow(table, name))))
    sheet = {"log": reading.sheet, "bookings": reading.sheet, "items": reading.items_sheet}.get(name)
    roles = keys if name == "log" else None
    open_one = partial(_open_file, choose=choose, reading=reading, sheet=sheet, keys=keys)

    if (path := Path(table)).is_dir():
        files = files_in(path)
    else:
        contents = Contents(on_disk(path), MAX_BYTES, packing.HELD)
        if (inside := members(contents)) is None:
            _check_json(path, [contents], reading, roles)
            return limited(open_one(contents), roles)
        files = inside
    parts = Parts(path, files, MAX_BYTES, leave_out, formerly)
    _check_json(path, parts.contents, reading, roles)
    return limited(as_one(*parts.opened(open_one), keys), roles)


def _check_json(path: Path, files: Sequence[Contents], reading: Reading, roles: Collection[str] | None) -> None:
    """JSON is parsed as it is opened, so all of it must be measured before that."""
    texts = (Text(contents, reading.encoding) for contents in files)
    check_gauges(path, [gauge for text in texts if is_json(text) for gauge in unparsed_gauges(text, reading, roles)])


def _open_file(
    contents: Contents, choose: Chooser, reading: Reading, sheet: str | None, keys: Collection[str]
) -> Sheet:
    refuse_unreadable_kinds(contents)
    path = contents.path
    text = Text(contents, reading.encoding)
    if contents.start.startswith(ZIP):
        return choose(path, Workbook(path, contents.whole(), reading.decimal, sheet).tables)
    if format := columnar_format(contents):
        return _chosen(path, choose, ColumnarTable(contents, format).sheet)
    if is_json(text):
        return _chosen(path, choose, JsonTable(text, reading, keys).sheet, f" {FOR_REQUESTS}.")
    return choose(path, _single(partial(open_delimited, text, text.start())))


def _chosen(path: Path, choose: Chooser, find: Callable[[IsHeader], Sheet | None], advice: str = "") -> Sheet:
    """The table of a file that has been opened, so that all that can be wrong is the names of its columns."""
    try:
        return choose(path, _single(find))
    except InputError as error:
        raise OtherTableError(f"{error}{advice}") from None


def _single(find: Callable[[IsHeader], Sheet | None]) -> Finder:
    return lambda is_header: {"": found} if (found := find(is_header)) else {}


def only_table(path: Source, found: dict[str, Sheet], option: str) -> Sheet | None:
    if len(found) > 1:
        fail(path, None, f"the sheets {', '.join(found)} each hold a table; choose one with `{option}`")
    return next(iter(found.values()), None)
