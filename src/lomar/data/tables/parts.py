"""The files of a folder or a zip archive. Each is either read, or passed over for a stated reason."""

import logging
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path

from lomar.data.tables import packing
from lomar.data.tables.kinds import columnar_format
from lomar.data.tables.lakes import refuse_lake_among, refuse_lake_around
from lomar.data.tables.packing import PACKED, Contents, File, members, on_disk
from lomar.data.tables.parquet import ParquetFile
from lomar.data.tables.sheet import Folder, OtherTableError, Sheet, check_columns, fail
from lomar.data.tables.typed import readable
from lomar.errors import InputError
from lomar.text import listed

SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".xlsx")  # such a file must be a part of the table
OTHER_SUFFIXES = (".arrow", ".arrows", ".feather", ".ipc", ".orc", ".jsonl", ".ndjson")  # it may be another table
BOOKKEEPING = re.compile(r".*(\.crc|\.metadata|manifest(\.\w+)?|\$folder\$)|thumbs\.db|desktop\.ini", re.IGNORECASE)
SET_ASIDE = re.compile(r".*(\.(bak|old|orig|tmp|part|md)|~)", re.IGNORECASE)
BLANK = b'\xef\xbb\xbf\xff\xfe\0\x1a \t\r\n"'  # byte-order marks and white space
HIDDEN = "hidden, or an exporter's own record"
ITEMS = "the items table"
EMPTY = "empty"
OTHER = "not a table with the log's columns"

log = logging.getLogger(__name__)


def files_in(path: Path) -> list[File]:
    """With any links to folders, which are not followed."""

    def stop(error: OSError) -> None:
        fail(Path(error.filename), None, f"the folder cannot be read ({error.strerror})")

    refuse_lake_around(path)
    found = [Path(root, name) for root, folders, names in os.walk(path, onerror=stop) for name in (*names, *folders)]
    return [on_disk(file) for file in found if file.is_symlink() or not file.is_dir()]


class Parts:
    """The `files` of the folder or archive at `path`, and those of the archives among them, in the order of names.

    Each may unpack to `limit` bytes. `formerly` takes only the files that models of formats 1 and 2 were trained on.
    """

    def __init__(self, path: Path, files: list[File], limit: int, leave_out: Collection[Path], formerly: bool) -> None:
        self.path = path
        self._limit = limit
        self._leave_out = leave_out
        self._formerly = formerly
        self._room = packing.HELD  # that all the files share
        self._found: list[tuple[Path, Contents | str]] = []  # each with its contents, or the reason to pass it over
        self._take(files, False)

    @property
    def contents(self) -> list[Contents]:
        """Of the files that may hold a part of the table."""
        return [found for _, found in self._found if isinstance(found, Contents)]

    def opened(self, open_one: Callable[[Contents], Sheet]) -> tuple[Folder, list[Sheet]]:
        """The files that do hold a part of the table."""
        folder = Folder(self.path, [], {})
        sheets = []
        columns = set[str]()
        for file, found in self._found:
            part = found if isinstance(found, str) else _sheet_or_reason(found, open_one)
            if isinstance(part, str):
                folder.passed_over[str(file.relative_to(self.path))] = part
                continue
            columns.update(part.header)
            check_columns(self.path, len(columns))
            folder.files.append(file)
            sheets.append(part)
        _report(folder)
        return folder, sheets

    def _take(self, files: list[File], nested: bool) -> None:
        refuse_lake_among(self.path, (file.path for file in files))
        for file in sorted(files, key=_natural_order):
            if reason := _known_by_name(file.path, file.path.relative_to(self.path), self._leave_out, self._formerly):
                self._found.append((file.path, reason))
                continue
            contents = Contents(file, self._limit, self._room)
            self._room -= len(contents.held or b"")
            if not nested and (inside := members(contents)) is not None:
                self._take(inside, True)
            else:
                self._found.append((file.path, contents))


def _sheet_or_reason(contents: Contents, open_one: Callable[[Contents], Sheet]) -> Sheet | str:
    if _is_empty(contents):
        return EMPTY
    try:
        return open_one(contents)
    except InputError as error:
        if _must_be_a_part(contents) or (_is_a_table(contents) and not isinstance(error, OtherTableError)):
            raise
        return OTHER


def _report(folder: Folder) -> None:
    """Warn of the files that were passed over, and refuse a folder that has no others."""
    for reason in dict.fromkeys(folder.passed_over.values()):
        names = [name for name, own in folder.passed_over.items() if own == reason]
        if reason == HIDDEN:  # these are expected, unless they are named like data
            names = [name for name in names if Path(name).suffix in (*SUFFIXES, *OTHER_SUFFIXES)]
            names = [name for name in names if not re.search(r"\._|~\$", name)]
        if names and reason != ITEMS:
            log.warning("%s: passed over as %s: %s.", folder.path, reason, listed(names))
    if not folder.files:
        others = f"; it has only {listed(list(folder.passed_over))}" if folder.passed_over else ""
        fail(folder.path, None, f"there is no CSV, TSV, xlsx, Parquet, Arrow, ORC or JSON table in it{others}")


def _known_by_name(file: Path, name: Path, leave_out: Collection[Path], formerly: bool) -> str | None:
    """The reason to pass a file over unread, if there is one."""
    if any(part.startswith((".", "_", "~$")) for part in name.parts) or BOOKKEEPING.fullmatch(name.name):
        return HIDDEN
    within = (file.resolve(), *file.resolve().parents[: len(name.parts) - 1]) if leave_out else ()
    if any(table.resolve() in within for table in leave_out):
        return ITEMS
    if SET_ASIDE.fullmatch(name.name) or (formerly and name.suffix.lower() not in SUFFIXES):
        return "a backup, a draft or a note"
    return "a link to a folder, or no ordinary file" if file.exists() and not file.is_file() else None


def _is_empty(contents: Contents) -> bool:
    if format := columnar_format(contents):
        with readable(contents.path, format.kind):
            return format(contents).rows == 0
    return len(contents.start) < 1000 and contents.start.strip(BLANK) in (b"", b"[]")


def _must_be_a_part(contents: Contents) -> bool:
    """Warehouses number their shards, and may give them no extension."""
    bare = Path(PACKED.sub("", contents.path.name))
    named = bare.suffix.lower() in SUFFIXES if bare.suffix else bool(re.search(r"\d", bare.name))
    return named or bool(contents.codecs) or columnar_format(contents) is ParquetFile


def _is_a_table(contents: Contents) -> bool:
    return contents.path.suffix.lower() in OTHER_SUFFIXES or columnar_format(contents) is not None


def _natural_order(file: File) -> list[str | int]:
    """day2 comes before day10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(file.path)))]
