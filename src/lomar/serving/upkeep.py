"""Backing a journal up, and pruning it. A server may run on during both."""

import contextlib
import datetime
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lomar.errors import InputError
from lomar.machine.files import WriteError
from lomar.serving.database import FILE_NAME, IN_USE, InUseError, check_exists, journal_in
from lomar.serving.journal import Journal

ROWS_AT_ONCE = 2000  # a server's arrivals wait while these are deleted


def backup(state: Path, folder: Path) -> Path:
    """Write a checked copy, as one file in `folder`, and return its path. It is there whole or not at all."""
    target = folder / FILE_NAME
    if any(Path(f"{target}{end}").exists() for end in ("", "-wal")):
        raise InputError(f"{folder} holds a journal already: choose another folder, or delete it.")
    with contextlib.closing(Journal(journal_in(state), writing=False)) as journal:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".draft") as drafts:
            try:
                journal.copy_to(draft := Path(drafts, FILE_NAME))
                _finish(draft, journal.format)
            except sqlite3.Error as error:
                raise WriteError(f"Cannot copy {journal.path} to {folder}: {error}.") from error
            draft.replace(target)
    return target


def _finish(copy: Path, version: int) -> None:
    with contextlib.closing(sqlite3.connect(copy, isolation_level=None)) as db:
        if version > 1:
            db.execute("DELETE FROM facts WHERE name = ?", [IN_USE])
        if (verdict := db.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
    with copy.open("r+b") as file:
        os.fsync(file.fileno())


def prune(state: Path, before: datetime.date) -> int:
    """Delete the requests of the finished episodes of earlier days, and return the number of those episodes.

    Their totals and banks stay, and so do the ids of resets. If it is cut short, the next call finishes its work.
    """
    check_exists(path := journal_in(state))
    try:
        journal = Journal(path)
    except InUseError:
        journal = Journal(path, guest=True)
    with contextlib.closing(journal):
        old = [own for own in journal.episodes() if own.totals is not None and own.day < before.isoformat()]
        for episode in old:
            if not episode.pruned:
                with journal.transaction():
                    journal.mark_pruned(episode)
            _in_turns(journal, partial(journal.drop_requests, episode.serial, ROWS_AT_ONCE))
        _in_turns(journal, journal.drop_a_model)
    return sum(not episode.pruned for episode in old)


def _in_turns(journal: Journal, drop: Callable[[], int]) -> None:
    """Until nothing is left to `drop`. SQLite's writers do not queue, so a server needs pauses to get its turn."""
    while True:
        began = time.monotonic()
        with journal.transaction():
            if not drop():
                return
        time.sleep(2 * (time.monotonic() - began))
