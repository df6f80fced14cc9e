"""Backing a journal up, and pruning it. A server may start, run and stop during both."""

import contextlib
import datetime
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from lomar.errors import InputError
from lomar.machine.files import WriteError, replace_durably
from lomar.serving.database import FILE_NAME, FORMAT, IN_USE, InUseError, journal_in
from lomar.serving.journal import Journal

ROWS_AT_ONCE = 2000  # a server's arrivals wait while these are deleted


def backup(state: Path, folder: Path) -> Path:
    """Write a checked copy, as one file in `folder`, and return its path. It is there whole or not at all."""
    target = folder / FILE_NAME
    if any(Path(f"{target}{end}").exists() for end in ("", "-wal")):
        raise InputError(f"{folder} holds a journal already: choose another folder, or delete it.")
    with contextlib.ExitStack() as drafting:
        with contextlib.closing(Journal(journal_in(state), writing=False)) as journal:
            folder.mkdir(parents=True, exist_ok=True)
            draft = Path(drafting.enter_context(tempfile.TemporaryDirectory(dir=folder, prefix=".draft")), FILE_NAME)
            try:
                journal.copy_to(draft)
                _finish(draft, journal)
            except sqlite3.Error as error:
                raise WriteError(f"Cannot copy {journal.path} to {folder}: {error}.") from error
        replace_durably(draft, target)  # only now, as closing the journal may show that it changed meanwhile
    return target


def _finish(copy: Path, journal: Journal) -> None:
    """An index is copied as it is, and only the full check compares it with its table."""
    with contextlib.closing(sqlite3.connect(copy, isolation_level=None)) as db:
        if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise WriteError(f"{journal.path} is damaged ({verdict}), so no backup was made. Keep the earlier ones.")
        if journal.format > 1:
            db.execute("DELETE FROM facts WHERE name = ?", [IN_USE])


def prune(state: Path, before: datetime.date) -> int:
    """Delete the requests of the finished episodes of earlier days, and return the number of those episodes.

    Their totals and banks stay, and so do the ids of resets. If it is cut short, the next call finishes its work.
    """
    _upgrade(path := journal_in(state))
    with contextlib.closing(Journal(path, guest=True)) as journal:
        old = [own for own in journal.episodes() if own.totals is not None and own.day < before.isoformat()]
        for episode in old:
            if not episode.pruned:
                with _turn(journal):
                    journal.mark_pruned(episode)
            _in_turns(journal, partial(journal.drop_requests, episode.serial, ROWS_AT_ONCE))
        _in_turns(journal, journal.drop_a_model)
    return sum(not episode.pruned for episode in old)


def _upgrade(path: Path) -> None:
    """Only for this does a prune keep a server out."""
    with contextlib.closing(Journal(path, writing=False)) as journal:
        is_older = journal.format < FORMAT
    if is_older:
        with contextlib.suppress(InUseError):  # a guest is then refused, with the cause
            Journal(path).close()


def _in_turns(journal: Journal, drop: Callable[[], int]) -> None:
    """Until nothing is left to `drop`."""
    while True:
        with _turn(journal):
            if not drop():
                return


@contextlib.contextmanager
def _turn(journal: Journal) -> Iterator[None]:
    """A transaction and a pause. SQLite's writers do not queue, so a server needs pauses to get its turn."""
    with journal.transaction():
        began = time.monotonic()
        yield
    time.sleep(2 * (time.monotonic() - began))
