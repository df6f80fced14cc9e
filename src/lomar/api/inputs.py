"""A log, as a caller gives it, in the settings of a dataset."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.frames import as_arrow
from lomar.errors import InputError
from lomar.machine.files import write_atomically
from lomar.runs.job import CONF


@contextmanager
def dataset_settings(log: Any, items: Any, folder: Path, bundles: Any = None) -> Iterator[dict[str, Any]]:
    """A frame is saved in the run's `folder`, so that the run can be resumed, shared among ranks, and tested again.

    The copy is removed if the job fails before it has written anything of its own.
    """
    beside = {name: table for name, table in (("items", items), ("bundles", bundles)) if table is not None}
    if isinstance(log, str) and log != "table" and log in (path.stem for path in CONF.glob("dataset/*.yaml")):
        for name in beside:
            raise InputError(f"{name} goes with a log, and {log!r} is a built-in dataset: for a file, write './{log}'.")
        yield {"dataset": log}
        return
    copies: dict[str, Path] = {}
    had_config = (folder / "config.yaml").exists()
    existed = set(folder.glob("*.parquet"))

    def path_of(name: str, table: Any) -> str | None:
        if table is None or isinstance(table, str | Path):
            return None if table is None else str(table)
        copies[name] = _saved(name, table, folder)
        return str(copies[name])

    try:
        settings = {f"dataset.{name}": path_of(name, table) for name, table in beside.items()}
        if log is not None:
            alone = {"dataset.items": None, "dataset.bundles": None}
            settings = {"dataset": "table", "dataset.path": path_of("log", log)} | alone | settings
        yield settings
    except Exception as error:
        if had_config or not (folder / "config.yaml").exists():
            for copy in set(copies.values()) - existed:
                copy.unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()
        if isinstance(error, InputError) and copies:
            raise InputError(_about_frames(str(error), copies)) from None
        raise


def _saved(name: str, frame: Any, folder: Path) -> Path:
    """Its name follows from its content, so it never replaces another."""
    buffer = pa.BufferOutputStream()
    parquet.write_table(as_arrow(frame, name), buffer)
    content = buffer.getvalue().to_pybytes()
    path = folder / f"{name}-{hashlib.sha256(content).hexdigest()[:12]}.parquet"
    write_atomically(path, content)
    return path


def _about_frames(message: str, copies: dict[str, Path]) -> str:
    """A message about the copies as one about the caller's frames, whose rows count from 0."""
    for name, path in copies.items():
        if str(path.absolute()) in message:
            message = message.replace(str(path.absolute()), f"The {name} frame").replace(", line 1:", ":")
            message = re.sub(r"\bline (\d+)", lambda line: f"row {int(line[1]) - 2}", message)
    return message
