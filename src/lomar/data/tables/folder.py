"""A folder of files, or a zip archive, as one table. Each file is either read, or passed over for a stated reason."""

import logging
import os
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import joined
from lomar.data.tables.ids import id_of
from lomar.data.tables.lakes import refuse_lake_among, refuse_lake_around
from lomar.data.tables.packing import File, codec_of, members, on_disk, unpacked
from lomar.data.tables.parquet import has_no_rows
from lomar.data.tables.sheet import LINES_IN_A_FILE, Body, Folder, Sheet, check_rows, fail, plain
from lomar.errors import InputError
from lomar.text import listed

SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".xlsx")
PACKED = re.compile(r"(\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip))+$", re.IGNORECASE)
BOOKKEEPING = re.compile(r".*(\.crc|\.metadata|manifest(\.\w+)?|\$folder\$)|thumbs\.db|desktop\.ini", re.IGNORECASE)
SET_ASIDE = re.compile(r".*(\.(bak|old|orig|tmp|part|md)|~)", re.IGNORECASE)
BLANK = b'\xef\xbb\xbf\xff\xfe\0\x1a \t\r\n"'  # byte-order marks and white space
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"  # the VALUE of a subfolder whose rows have none for its KEY
HIDDEN, ITEMS, EMPTY = "hidden, or an exporter's own record", "the items table", "empty"

log = logging.getLogger(__name__)


def files_in(path: Path, limit: int) -> list[File]:
    """With any links to folders, which are not followed."""

    def stop(error: OSError) -> None:
        fail(Path(error.filename), None, f"the folder cannot be read ({error.strerror})")

    refuse_lake_around(path)
    found = [Path(root, name) for root, folders, names in os.walk(path, onerror=stop) for name in (*names, *folders)]
    return [on_disk(file, limit) for file in found if file.is_symlink() or not file.is_dir()]


def open_parts(
    path: Path,
    files: list[File],
    open_one: Callable[[Path, bytes], Sheet],
    limit: int,
    leave_out: Path | None,
    formerly: bool,
) -> tuple[Folder, list[Sheet]]:
    """The files that hold a part of the table, in the order of their names."""
    folder, sheets = Folder(path, [], {}), []

    def take(file: File, nested: bool) -> None:
        name = file.path.relative_to(path)
        reason = _known_by_name(file.path, name, leave_out, formerly)
        if reason is None:
            data = unpacked(file.path, packed := file.read(), limit)
            if not nested and (inside := members(file.path, data, limit)) is not None:
                refuse_lake_among(path, (member.path for member in inside))
                for member in sorted(inside, key=_natural_order):
                    take(member, True)
                return
            reason = EMPTY if _is_empty(data) else None
        if reason is None:
            try:
                sheets.append(open_one(file.path, data))
                folder.files.append(file.path)
                return
            except InputError:
                if _is_named_as_a_table(name) or codec_of(packed) or data.startswith(b"PAR1"):
                    raise
                reason = "not a table with the log's columns"
        folder.passed_over[str(name)] = reason

    refuse_lake_among(path, (file.path for file in files))
    for file in sorted(files, key=_natural_order):
        take(file, False)
    for reason in dict.fromkeys(folder.passed_over.values()):
        names = [name for name, own in folder.passed_over.items() if own == reason]
        if reason == HIDDEN:  # these are expected, unless they are named like data
            names = [name for name in names if Path(name).suffix in SUFFIXES and not re.search(r"\._|~\$", name)]
        if names and reason != ITEMS:
            log.warning("%s: passed over as %s: %s.", path, reason, listed(names))
    if not sheets:
        others = f"; it has only {listed(list(folder.passed_over))}" if folder.passed_over else ""
        fail(path, None, f"there is no CSV, TSV, xlsx or Parquet table in it{others}")
    return folder, sheets


def _known_by_name(file: Path, name: Path, leave_out: Path | None, formerly: bool) -> str | None:
    """The reason to pass a file over unread, if there is one."""
    if any(part.startswith((".", "_", "~$")) for part in name.parts) or BOOKKEEPING.fullmatch(name.name):
        return HIDDEN
    if leave_out is not None and leave_out.resolve() in (
        file.resolve(),
        *(file.resolve().parents[: len(name.parts) - 1]),
    ):
        return ITEMS
    if SET_ASIDE.fullmatch(name.name) or (formerly and name.suffix.lower() not in SUFFIXES):
        return "a backup, a draft or a note"
    return "a link to a folder, or no ordinary file" if file.exists() and not file.is_file() else None


def _is_empty(data: bytes) -> bool:
    return has_no_rows(data) if data.startswith(b"PAR1") else len(data) < 1000 and not data.strip(BLANK)


def _is_named_as_a_table(name: Path) -> bool:
    """Warehouses number their shards, and may give them no extension."""
    bare = Path(PACKED.sub("", name.name))
    return bare.suffix.lower() in SUFFIXES if bare.suffix else bool(re.search(r"\d", bare.name))


def _natural_order(file: File) -> list[str | int]:
    """day2 comes before day10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(file.path)))]


def keys_of(folder: Folder) -> list[dict[str, str]]:
    """For each file, what the subfolders that are named as KEY=VALUE say of it. A null is the empty text."""
    written = _keys_as_written(folder)
    return [{key: "" if value == HIVE_NULL else value for key, value in own.items()} for own in written]


def _keys_as_written(folder: Folder) -> list[dict[str, str]]:
    parents = (file.relative_to(folder.path).parent.parts for file in folder.files)
    return [dict(unquote(part).split("=", 1) for part in parts if "=" in part) for parts in parents]


def episode_names(folder: Folder) -> list[str]:
    """For each file, the name of its episode if the files are episodes: that of its KEY=VALUE subfolder, or its own."""
    parts = (file.relative_to(folder.path).parts for file in folder.files)
    names = (Path(*(PACKED.sub("", part) for part in own[:-1] if not PACKED.search(part)), own[-1]) for own in parts)
    stems = (re.sub(r"\.[A-Za-z]+$", "", PACKED.sub("", str(name))) for name in names)
    return [id_of("/".join(own.values()) or stem) for stem, own in zip(stems, _keys_as_written(folder), strict=True)]


def as_one(folder: Folder, sheets: list[Sheet], wanted_keys: Collection[str]) -> Sheet:
    """With columns matched by name. A subfolder named as KEY=VALUE gives its files that column, if it is wanted."""
    keys = [{key: value for key, value in own.items() if plain(key) in wanted_keys} for own in keys_of(folder)]
    headers = [list(map(id_of, sheet.header)) for sheet in sheets]
    # A column is known by its name, and by how many of that name come before it in its file.
    places = [{(name, header[:at].count(name)): at for at, name in enumerate(header)} for header in headers]
    columns = list(
        dict.fromkeys([*(name for own in places for name in own), *((key, 0) for own in keys for key in own)])
    )

    def reader(wanted: Sequence[int]) -> Body:
        lines, parts = [], dict[int, list[pa.ChunkedArray]]({place: [] for place in wanted})
        for number, (sheet, own, given) in enumerate(zip(sheets, places, keys, strict=True)):
            body = sheet.reader([own[columns[place]] for place in wanted if columns[place] in own])
            lines.append(body.lines + number * LINES_IN_A_FILE)
            check_rows(folder.path, sum(map(len, lines)))
            for place, column in parts.items():
                name = columns[place][0]
                if columns[place] in own:
                    column.append(body.columns[own[columns[place]]])
                elif plain(name) in wanted_keys and name not in given and len(body.lines):
                    fail(sheet.path, sheet.header_line, f"there is no column {name!r}, which other files have")
                else:
                    value = pa.scalar(given.get(name) or None, pa.string())
                    column.append(pa.chunked_array([pa.repeat(value, len(body.lines))]))
        return Body(np.concatenate(lines), {place: joined(column) for place, column in parts.items()})

    if len({sheet.delimiter == ";" for sheet in sheets}) > 1:
        cause = "some files have semicolons and some do not, so their decimal marks may differ; save them alike"
        fail(folder.path, None, cause)
    return Sheet(folder, sheets[0].header_line, [name for name, _ in columns], reader, sheets[0].delimiter)
