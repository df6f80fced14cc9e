"""Delta, Iceberg and Hudi tables. Their folders keep the files of deleted and replaced rows, so they are refused."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, NoReturn

from lomar.data.tables.sheet import fail


class Lake(NamedTuple):
    name: str
    records: str  # the table's subfolder that says which of its files count
    record: re.Pattern[str]  # the name of something in that subfolder
    frame: str  # how Python gets the table's true rows


ANY_NAME = re.compile(r".+")
ICEBERG_METADATA = re.compile(r"(v\d+|\d+-[0-9a-f-]{36})(\.gz)?\.metadata\.json(\.gz)?|snap-\d+-.+\.avro")
LAKES = (
    Lake("a Delta", "_delta_log", ANY_NAME, "deltalake's DeltaTable(FOLDER).to_pyarrow_table()"),
    Lake("an Iceberg", "metadata", ICEBERG_METADATA, "pyiceberg's table.scan().to_arrow()"),
    Lake("a Hudi", ".hoodie", ANY_NAME, "Spark's spark.read.format('hudi').load(FOLDER).toPandas()"),
)


def refuse_lake_around(folder: Path) -> None:
    """Refuse a folder that is a lake's table, or lies within one."""
    resolved = folder.resolve()
    for root in (resolved, *resolved.parents):
        for lake in LAKES:
            if any(map(lake.record.fullmatch, _names_in(root / lake.records))):
                _refuse(folder, lake, "this is" if root == resolved else f"this folder is a part of {root}, which is")


def refuse_lake_among(folder: Path, files: Iterable[Path]) -> None:
    """Refuse a folder or an archive if its `files` show a lake's table, unless in a subfolder that is never read."""
    for file in files:
        for lake, root in _tables_recorded_by(file.relative_to(folder).parts):
            if not any(part.startswith((".", "_")) for part in root):
                _refuse(folder, lake, f"its folder {'/'.join(root)!r} is" if root else "this is")


def _tables_recorded_by(parts: tuple[str, ...]) -> Iterator[tuple[Lake, tuple[str, ...]]]:
    """If the file with these parts to its name is a lake's record: that lake, and the parts of its table's folder."""
    for lake in LAKES:
        for depth, part in enumerate(parts[:-1]):
            if part == lake.records and lake.record.fullmatch(parts[depth + 1]):
                yield lake, parts[:depth]


def _names_in(folder: Path) -> list[str]:
    """No names if there is no such folder, or it is closed to us."""
    try:
        return [entry.name for entry in folder.iterdir()]
    except OSError:
        return []


def _refuse(path: Path, lake: Lake, subject: str) -> NoReturn:
    cause = f"{subject} {lake.name} table, whose files also hold rows that have been deleted or replaced"
    advice = f"Export the table to Parquet in another folder or, in Python, pass the frame that {lake.frame} gives"
    fail(path, None, f"{cause}. {advice}")
