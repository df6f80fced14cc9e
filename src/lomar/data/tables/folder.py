"""A folder of files as one table."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import joined
from lomar.data.tables.sheet import LINES_IN_A_FILE, Body, Folder, Sheet, check_rows, fail, plain
from lomar.text import listed

SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".xlsx")

log = logging.getLogger(__name__)


def open_folder(path: Path, open_one: Callable[[Path], Sheet], episode: str, leave_out: Path | None) -> Sheet:
    """The files in the order of their names, with columns matched by name.

    A subfolder named as KEY=VALUE gives its files that column. If there is no column `episode` even so, each file is an
    episode, or each such subfolder.
    """
    files = sorted((file for file in path.rglob("*") if _is_part(path, file, leave_out)), key=_natural_order)
    if not files:
        fail(path, None, f"the folder has no file that ends in {', '.join(SUFFIXES)}")
    sheets, names = [open_one(file) for file in files], [file.relative_to(path) for file in files]
    keys = [dict(unquote(part).split("=", 1) for part in name.parent.parts if "=" in part) for name in names]
    if not any(plain(episode) in map(plain, [*sheet.header, *own]) for sheet, own in zip(sheets, keys, strict=True)):
        keys = [
            {episode: "/".join(own.values()) or str(name.with_suffix(""))}
            for name, own in zip(names, keys, strict=True)
        ]
        episodes = list(dict.fromkeys(own[episode] for own in keys))
        log.info("%s: no column names the episodes, so the files' names do: %s.", path, listed(episodes, 5))

    # A column is known by its name, and by how many of that name come before it in its file.
    places = [{(name, sheet.header[:at].count(name)): at for at, name in enumerate(sheet.header)} for sheet in sheets]
    columns = list(
        dict.fromkeys([*(name for own in places for name in own), *((key, 0) for own in keys for key in own)])
    )

    def reader(wanted: Sequence[int]) -> Body:
        lines, parts = [], dict[int, list[pa.ChunkedArray]]({place: [] for place in wanted})
        for number, (sheet, own, given) in enumerate(zip(sheets, places, keys, strict=True)):
            body = sheet.reader([own[columns[place]] for place in wanted if columns[place] in own])
            lines.append(body.lines + number * LINES_IN_A_FILE)
            check_rows(path, sum(map(len, lines)))
            for place, column in parts.items():
                if columns[place] in own:
                    column.append(body.columns[own[columns[place]]])
                else:
                    value = pa.scalar(given.get(columns[place][0]), pa.string())
                    column.append(pa.chunked_array([pa.repeat(value, len(body.lines))]))
        return Body(np.concatenate(lines), {place: joined(column) for place, column in parts.items()})

    if len({sheet.delimiter == ";" for sheet in sheets}) > 1:
        fail(
            path, None, "some files have semicolons and some do not, so their decimal marks may differ; save them alike"
        )
    return Sheet(Folder(path, files), sheets[0].header_line, [name for name, _ in columns], reader, sheets[0].delimiter)


def _is_part(folder: Path, file: Path, leave_out: Path | None) -> bool:
    hidden = any(part.startswith((".", "_", "~$")) for part in file.relative_to(folder).parts)
    listed_apart = leave_out is not None and file.resolve() == leave_out.resolve()
    return file.suffix.lower() in SUFFIXES and file.is_file() and not hidden and not listed_apart


def _natural_order(file: Path) -> list[str | int]:
    """day2 comes before day10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(file)))]
