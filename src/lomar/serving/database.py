"""The journal's SQLite file: its tables, opening it to read or to write, and keeping a second writer out."""

import contextlib
import logging
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lomar.errors import InputError
from lomar.machine.files import WriteError, check_format
from lomar.serving.wal import LOG_LIMIT, Checkpoints, check_writable, log_of, size_of, would_lock_out_its_owner

FORMAT = 3
SQLITE = b"SQLite format 3\0"  # how such a file begins
APPLICATION = int.from_bytes(b"lomr")
FILE_NAME = "journal.sqlite"  # in the folder of `lomar serve --state`
# By format, the statements that lead to it from the one before. A new journal goes through them all.
STEPS = {
    1: (
        "CREATE TABLE models (key TEXT PRIMARY KEY, settings TEXT NOT NULL, file BLOB NOT NULL)",
        """CREATE TABLE episodes (
            serial INTEGER PRIMARY KEY,
            stream TEXT NOT NULL,
            number INTEGER NOT NULL,
            model TEXT NOT NULL REFERENCES models,
            state TEXT NOT NULL,
            UNIQUE (stream, number)
        )""",
        "CREATE TABLE streams (name TEXT PRIMARY KEY, episode INTEGER NOT NULL REFERENCES episodes)",  # the open ones
        # Position 0 is the request that came before the episode's state, mostly a reset; the arrivals follow.
        """CREATE TABLE requests (
            episode INTEGER NOT NULL REFERENCES episodes,
            position INTEGER NOT NULL,
            id TEXT,
            request TEXT NOT NULL,
            answer TEXT NOT NULL,
            expert_move INTEGER
        )""",
        "CREATE INDEX in_order ON requests (episode, position)",
        "CREATE UNIQUE INDEX by_id ON requests (episode, id) WHERE id IS NOT NULL",
        f"PRAGMA application_id = {APPLICATION}",
    ),
    2: (
        "ALTER TABLE episodes ADD COLUMN began REAL",
        "ALTER TABLE episodes ADD COLUMN day TEXT",
        "ALTER TABLE episodes ADD COLUMN totals TEXT",
        "ALTER TABLE episodes ADD COLUMN pruned INTEGER NOT NULL DEFAULT 0",
        "CREATE TABLE resets (stream TEXT, id TEXT, digest TEXT NOT NULL, PRIMARY KEY (stream, id))",
        "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    ),
    3: (
        "ALTER TABLE episodes ADD COLUMN first_arrival REAL",
        "ALTER TABLE episodes ADD COLUMN newcomers TEXT",  # if events have changed those of its state
        # An event came `after` so many arrivals of its episode, and is `about` an arrival of that one or an earlier.
        # One that `changed` nothing is kept only for the sake of its id.
        """CREATE TABLE events (
            serial INTEGER PRIMARY KEY,
            episode INTEGER NOT NULL REFERENCES episodes,
            after INTEGER NOT NULL,
            request TEXT NOT NULL,
            answer TEXT NOT NULL,
            about INTEGER REFERENCES episodes,
            changed INTEGER NOT NULL,
            stream TEXT NOT NULL,
            id TEXT
        )""",
        "CREATE INDEX events_in_order ON events (episode)",
        "CREATE INDEX events_of_later_episodes ON events (about) WHERE about != episode",
        "CREATE UNIQUE INDEX events_by_id ON events (stream, id) WHERE id IS NOT NULL",
    ),
}
IN_USE = "in use"  # a fact that a writer leaves in the main file, and takes back as it closes
PATIENCE = 5.0  # seconds for which a write waits for that of another process
HOW_TO_COPY = "Copy a journal with `lomar journal backup`"

log = logging.getLogger(__name__)


class InUseError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is in use by another process.")


class BusyError(WriteError):
    """Another process is writing the journal. The same write may succeed in a moment."""

    def __init__(self, path: Path) -> None:
        cause = "a prune or another program has it locked"
        super().__init__(f"Cannot use the journal {path}: {cause}. Nothing was changed.")


def journal_in(state: Path) -> Path:
    return state / FILE_NAME if state.is_dir() else state


def is_journal(path: Path) -> bool:
    """An empty file is one that was being made."""
    with path.open("rb") as file:
        return SQLITE.startswith(file.read(len(SQLITE)))


def held(path: Path) -> contextlib.AbstractContextManager[Any]:
    """A killed process's hold ends with it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(f"{path}.lock").acquire(timeout=0)
    except Timeout as error:
        raise InUseError(path) from error


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise BusyError(path) from error
        raise WriteError(f"Cannot use the journal {path}: {error}. Nothing was changed.") from error
    except sqlite3.DatabaseError as error:
        raise WriteError(f"{path} is damaged, or is not a journal ({error}).") from error


@contextlib.contextmanager
def to_write(path: Path) -> Iterator[sqlite3.Connection]:
    """For the one process that decides arrivals. The file is made if there is none."""
    check_writable(path)
    with held(path):
        new = not size_of(path)
        alone = not size_of(log_of(path))
        with _connected(path, "mode=rwc") as db:
            if new or (not alone and not _pragma(db, "schema_version")):
                db.executescript(f"BEGIN; {';'.join(STEPS[1])}; PRAGMA user_version = 1; COMMIT")
            _check(db, path, alone)
            db.execute("PRAGMA journal_mode = WAL")  # a copy may have lost it, and readers would then block us
            with _log_held(db, path):
                yield db


@contextlib.contextmanager
def to_prune(path: Path) -> Iterator[sqlite3.Connection]:
    """For short writes, beside which a server may start, run and stop."""
    check_writable(path)
    with _connected(path, "mode=rw") as db:
        if format_of(db) != FORMAT:
            raise InputError(f"{path} is in use by another release of lomar: stop that first.")
        db.execute("PRAGMA journal_mode = WAL")
        try:
            yield db
        finally:
            if _is_in_use(db):
                _close_and_leave_the_log(db, path)


@contextlib.contextmanager
def checkpoints_of(db: sqlite3.Connection, path: Path) -> Iterator[Checkpoints]:
    with _connected(path, "mode=rw") as second:
        second.execute("PRAGMA busy_timeout = 0")
        yield Checkpoints(path, db, second)


@contextlib.contextmanager
def to_read(path: Path) -> Iterator[sqlite3.Connection]:
    """It changes nothing, needs no right to write, and leaves nothing that is in a server's way."""
    check_exists(path)
    alone = not size_of(log_of(path))
    with contextlib.ExitStack() as stack:
        db = None
        if not would_lock_out_its_owner(path):
            with contextlib.suppress(sqlite3.OperationalError):  # SQLite cannot make its side files
                db = stack.enter_context(_connected(path, "mode=ro"))
        db = db or stack.enter_context(_without_locks(path) if alone else _copied(path))
        _check(db, path, alone)
        yield db


def check_exists(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a journal: expected the --state of lomar serve or lomar match.")


def format_of(db: sqlite3.Connection) -> int:
    return _pragma(db, "user_version")


@contextlib.contextmanager
def _connected(path: Path, options: str) -> Iterator[sqlite3.Connection]:
    address = f"{path.absolute().as_uri()}?{options}"
    with contextlib.closing(sqlite3.connect(address, timeout=PATIENCE, uri=True, isolation_level=None)) as db:
        format_of(db)  # only a read opens the file
        db.execute("PRAGMA synchronous = FULL")  # a commit waits for the disk
        db.execute("PRAGMA fullfsync = ON")  # on macOS too
        db.execute("PRAGMA wal_autocheckpoint = 0")  # `Checkpoints` makes them
        db.execute(f"PRAGMA journal_size_limit = {LOG_LIMIT}")
        yield db


@contextlib.contextmanager
def _without_locks(path: Path) -> Iterator[sqlite3.Connection]:
    """To read a journal that has no log."""
    with _unchanged(path), _connected(path, "immutable=1") as db:
        yield db


@contextlib.contextmanager
def _copied(path: Path) -> Iterator[sqlite3.Connection]:
    """To read a journal whose log has no index."""
    with tempfile.TemporaryDirectory() as folder:
        with _unchanged(path):
            copy = shutil.copyfile(path, Path(folder, FILE_NAME))
            shutil.copyfile(log_of(path), log_of(copy))
        with _connected(copy, "mode=ro") as db:
            yield db


@contextlib.contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    """Without SQLite's locks, a reader may see a part of another process's write."""
    before = path.stat().st_mtime_ns
    yield
    if path.stat().st_mtime_ns != before:
        raise InputError(f"{path} changed while it was read, as when a server starts. Run this again.")


def _close_and_leave_the_log(db: sqlite3.Connection, path: Path) -> None:
    """A writer that closes last removes the log, and a killed server's journal would then look like a bad copy."""
    with _connected(path, "mode=ro"):
        db.close()


def _is_in_use(db: sqlite3.Connection) -> bool:
    return format_of(db) > 1 and bool(db.execute("SELECT 1 FROM facts WHERE name = ?", [IN_USE]).fetchone())


def _check(db: sqlite3.Connection, path: Path, alone: bool) -> None:
    """`alone` is whether the file came without its log, in which SQLite keeps the latest writes."""
    empty = not _pragma(db, "schema_version")
    if not empty:
        if _pragma(db, "application_id") != APPLICATION:
            raise InputError(f"{path} is a database, but not a journal of lomar's.")
        check_format(str(path), format_of(db), FORMAT)
        if not (alone and _is_in_use(db) and _pragma(db, "journal_mode") != "delete"):
            return
    cause = f"{path} seems to have been copied while in use, without {log_of(path).name}"
    if empty or not db.execute("SELECT 1 FROM episodes").fetchone():
        raise InputError(f"{cause}, and holds nothing. {HOW_TO_COPY}, or delete this one to begin anew.")
    log.warning("%s. If so, its latest decisions are missing. %s.", cause, HOW_TO_COPY)


@contextlib.contextmanager
def _log_held(db: sqlite3.Connection, path: Path) -> Iterator[None]:
    """A second hold, in case the lock file is removed. SQLite keeps its log while it is open, and never locks that."""
    if sys.platform == "win32":  # where a file that is open cannot be removed
        yield
        return
    import fcntl

    format_of(db)  # a read makes the log
    with log_of(path).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InUseError(path) from error
        yield


def _pragma(db: sqlite3.Connection, name: str) -> Any:
    return db.execute(f"PRAGMA {name}").fetchone()[0]
