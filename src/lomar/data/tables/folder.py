"""The tables in a folder's files as one table, and what the names of its subfolders say of them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import joined
from lomar.data.tables.ids import id_of
from lomar.data.tables.packing import PACKED
from lomar.data.tables.sheet import LINES_IN_A_FILE, Body, Folder, Sheet, check_rows, fail, plain
from lomar.data.tables.sizes import Gauge, Wanted

HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"  # the VALUE of a subfolder whose rows have none for its KEY

Column = tuple[str, int]  # its name, and how many of that name come before it in its file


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
    places = [_places(sheet.header) for sheet in sheets]
    columns = list(
        dict.fromkeys([*(name for own in places for name in own), *((key, 0) for own in keys for key in own)])
    )

    def in_file(own: dict[Column, int], wanted: Sequence[int]) -> list[int]:
        return [own[columns[place]] for place in wanted if columns[place] in own]

    def gauges(wanted: Wanted) -> list[Gauge]:
        each = (Wanted(in_file(own, wanted.places), in_file(own, wanted.items)) for own in places)
        return [gauge for sheet, own in zip(sheets, each, strict=True) for gauge in sheet.gauges(own)]

    def reader(wanted: Sequence[int]) -> Body:
        lines = []
        parts = dict[int, list[pa.ChunkedArray]]({place: [] for place in wanted})
        for number, (sheet, own, given) in enumerate(zip(sheets, places, keys, strict=True)):
            body = sheet.reader(in_file(own, wanted))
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
    header = [name for name, _ in columns]
    return Sheet(folder, sheets[0].header_line, header, reader, sheets[0].delimiter, gauges=gauges)


def _places(header: Sequence[str]) -> dict[Column, int]:
    places = {}
    before = Counter[str]()
    for place, name in enumerate(map(id_of, header)):
        places[name, before[name]] = place
        before[name] += 1
    return places
