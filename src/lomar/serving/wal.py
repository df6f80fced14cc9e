"""SQLite's write-ahead log, which lies beside a journal and holds its latest writes.

A checkpoint copies the log into the main file. Up to version 3.51.2, SQLite can lose pages if another connection writes
meanwhile. So no connection of ours checkpoints of its own accord, and `Checkpoints` first takes the write lock.
The checkpoint that SQLite makes on closing is safe, as it makes that only when no other connection is open.
"""

import contextlib
import os
import sqlite3
from pathlib import Path

from lomar.machine.files import WriteError

LOG_LIMIT = 2**22  # bytes; a longer log gets a checkpoint, and the next write cuts it back to this


class Checkpoints:
    """Of the connection `db`. As that cannot hold the write lock during a checkpoint, a second one does."""

    def __init__(self, path: Path, db: sqlite3.Connection, second: sqlite3.Connection) -> None:
        self._log = log_of(path)
        self._db = db
        self._second = second

    def make(self) -> None:
        """If another process is writing, or the disk is full, the log keeps all until the next time."""
        with contextlib.suppress(sqlite3.OperationalError):
            self._second.execute("BEGIN IMMEDIATE")
            try:
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            finally:
                self._second.rollback()

    def make_if_due(self) -> None:
        if size_of(self._log) > LOG_LIMIT:
            self.make()


def log_of(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def side_files(path: Path) -> list[Path]:
    """The log and its index. Whoever opens the journal makes them, if they are not there."""
    return [log_of(path), Path(f"{path.resolve()}-shm")]


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def would_lock_out_its_owner(path: Path) -> bool:
    """Whether opening the journal would make side files that its owner cannot write. Root's are given to the owner."""
    if not hasattr(os, "geteuid") or all(file.exists() for file in side_files(path)):
        return False
    return os.geteuid() not in (0, path.stat().st_uid) or not _is_writable(path)


def check_writable(path: Path) -> None:
    """SQLite would open the journal all the same, and not say which file is at fault."""
    if path.exists() and not _is_writable(path):
        raise WriteError(f"This user may not write the journal {path}: run this as its owner.")
    if others := [str(file) for file in side_files(path) if file.exists() and not _is_writable(file)]:
        raise WriteError(
            f"This user may not write {' and '.join(others)}, which another user's program may have left. "
            "Give them to the journal's owner with chown. Do not delete them, as they may hold decisions."
        )


def _is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
