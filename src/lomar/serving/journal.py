"""The SQLite file that holds every request that was answered, and the models that decided them.

An episode is kept as the matcher's state at its start, and its requests. So a decision costs one row, and a restart
reads only each stream's present episode.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from lomar.errors import InputError
from lomar.machine.files import WriteError, check_format

FORMAT = 1
SQLITE = b"SQLite format 3\0"  # how such a file begins
APPLICATION = int.from_bytes(b"lomr")
FILE_NAME = "journal.sqlite"  # in the folder of `lomar-serve --state`
SCHEMA = f"""
BEGIN;
CREATE TABLE models (key TEXT PRIMARY KEY, settings TEXT NOT NULL, file BLOB NOT NULL);
CREATE TABLE episodes (
    serial INTEGER PRIMARY KEY,
    stream TEXT NOT NULL,
    number INTEGER NOT NULL,
    model TEXT NOT NULL REFERENCES models,
    state TEXT NOT NULL,
    UNIQUE (stream, number)
);
CREATE TABLE streams (name TEXT PRIMARY KEY, episode INTEGER NOT NULL REFERENCES episodes);
-- Position 0 is the request that came before the episode's state, mostly a reset; the arrivals follow.
CREATE TABLE requests (
    episode INTEGER NOT NULL REFERENCES episodes,
    position INTEGER NOT NULL,
    id TEXT,
    request TEXT NOT NULL,
    answer TEXT NOT NULL,
    expert_move INTEGER
);
CREATE INDEX in_order ON requests (episode, position);
CREATE UNIQUE INDEX by_id ON requests (episode, id) WHERE id IS NOT NULL;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class StoredEpisode(NamedTuple):
    serial: int  # in the order in which episodes began
    stream: str
    number: int
    model: str
    state: dict[str, Any]


class Journal:
    """One process may write it, and any number read it."""

    def __init__(self, path: Path, writing: bool = True) -> None:
        self.path, self._closing = path, contextlib.ExitStack()
        with self._closing as opening:
            if writing:
                opening.enter_context(held(path))
            with self._explained():
                self._open(writing, opening)
            self._closing = opening.pop_all()

    def close(self) -> None:
        self._closing.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written inside is on disk at its end, or else none of it is, and it raises."""
        with self._explained():
            self._db.execute("BEGIN")
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def has_model(self, key: str) -> bool:
        return self._db.execute("SELECT 1 FROM models WHERE key = ?", [key]).fetchone() is not None

    def add_model(self, key: str, file: bytes, settings: dict[str, Any]) -> None:
        self._db.execute("INSERT INTO models VALUES (?, ?, ?)", [key, json.dumps(settings), file])

    def model_settings(self, key: str) -> dict[str, Any]:
        return json.loads(self._db.execute("SELECT settings FROM models WHERE key = ?", [key]).fetchone()[0])

    def model_file(self, key: str) -> bytes:
        return self._db.execute("SELECT file FROM models WHERE key = ?", [key]).fetchone()[0]

    def add_episode(self, stream: str, model: str, state: dict[str, Any]) -> int:
        """It becomes the stream's present one. Return its serial number."""
        row = stream, state["episode"], model, json.dumps(state)
        serial = self._db.execute("INSERT INTO episodes VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
        self._db.execute("INSERT OR REPLACE INTO streams VALUES (?, ?)", [stream, serial])
        return int(serial or 0)

    def stream_names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM streams")]

    def present_episode(self, stream: str) -> StoredEpisode | None:
        return next(self._episodes("WHERE serial = (SELECT episode FROM streams WHERE name = ?)", stream), None)

    def episodes(self) -> Iterator[StoredEpisode]:
        return self._episodes("ORDER BY serial")

    def add_request(
        self, episode: int, position: int, request: Any, answer: Any, expert_move: int | None = None
    ) -> None:
        row = episode, position, _id_of(request), json.dumps(request), json.dumps(answer), expert_move
        self._db.execute("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?)", row)

    def with_same_id(self, episode: int, request: Any) -> tuple[Any, Any] | None:
        """The episode's request that has this one's id, and its answer."""
        if (key := _id_of(request)) is None:
            return None
        row = self._db.execute(
            "SELECT request, answer FROM requests WHERE episode = ? AND id = ?", [episode, key]
        ).fetchone()
        return (json.loads(row[0]), json.loads(row[1])) if row else None

    def arrivals(self, episode: int) -> Iterator[tuple[Any, Any, int | None]]:
        """Each one's request, its answer and the expert's move, in order."""
        query = "SELECT request, answer, expert_move FROM requests WHERE episode = ? AND position > 0 ORDER BY position"
        for request, answer, expert_move in self._db.execute(query, [episode]):
            yield json.loads(request), json.loads(answer), expert_move

    def _episodes(self, clause: str, *values: Any) -> Iterator[StoredEpisode]:
        for *row, state in self._db.execute(f"SELECT * FROM episodes {clause}", values):
            yield StoredEpisode._make([*row, json.loads(state)])

    def _open(self, writing: bool, opening: contextlib.ExitStack) -> None:
        if not writing and not self.path.is_file():
            raise InputError(f"{self.path} is not a journal: expected the --state of lomar-serve or lomar-match.")
        self._db = opening.enter_context(contextlib.closing(sqlite3.connect(self.path, isolation_level=None)))
        application, version, tables = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version")
        )
        if writing and not tables:
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.executescript(SCHEMA)
        elif application != APPLICATION:
            raise InputError(f"{self.path} is a database, but not a journal of lomar's.")
        else:
            check_format(str(self.path), version, FORMAT)
        self._db.execute("PRAGMA synchronous = FULL")  # a commit waits for the disk
        self._db.execute("PRAGMA fullfsync = ON")  # on macOS too

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise WriteError(f"Cannot use the journal {self.path}: {error}. Nothing was changed.") from error
        except sqlite3.DatabaseError as error:
            raise WriteError(f"{self.path} is damaged, or is not a journal ({error}).") from error


def held(path: Path) -> contextlib.AbstractContextManager[Any]:
    """A killed process's hold ends with it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(f"{path}.lock").acquire(timeout=0)
    except Timeout as error:
        raise InputError(f"{path} is in use by another process.") from error


def is_journal(path: Path) -> bool:
    """An empty file is one that was being made."""
    with path.open("rb") as file:
        return SQLITE.startswith(file.read(len(SQLITE)))


def _id_of(request: Any) -> str | None:
    return None if request.get("id") is None else json.dumps(request["id"], sort_keys=True)
