"""Writing files so that a crash or a full disk never leaves half of one, and knowing their formats."""

import contextlib
import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from lomar.errors import InputError, LomarError


class WriteError(LomarError, OSError):
    """A file could not be written; any earlier version of it is untouched."""


def write_atomically(path: str | Path, content: bytes | str) -> None:
    """Write beside `path`, flush to disk, then rename: readers see the old file or the new one."""
    path = Path(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        replace_durably(draft, path)
    except OSError as error:
        kept = " The previous version is intact." if os.path.isfile(path) else ""  # noqa: PTH113
        raise WriteError(f"Cannot write {path}: {error.strerror or error}.{kept}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_durably(draft: Path, target: Path) -> None:
    """Rename a finished file, so that `target` is the old file or the whole new one, even after a power cut.

    Both must be on one file system. If it raises an `OSError`, `target` is as it was.
    """
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(target)
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """A file's name is kept in its folder. Windows and some file systems cannot sync one."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_drafts(folder: Path) -> None:
    """Delete what a writer that was killed left half done. No other writer may be at work in `folder`."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 8}.tmp"):
        draft.unlink(missing_ok=True)


def write_json(path: str | Path, content: Any) -> None:
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows as they are. Pass names from users' files through `lomar.text.as_text` first."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    write_atomically(path, text.getvalue())


def check_format(what: str, version: Any, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if version not in range(1, newest + 1):
        raise InputError(f"{what} has format {version}, and this release reads up to {newest}: upgrade lomar.")
