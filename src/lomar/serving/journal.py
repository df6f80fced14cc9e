"""Every request that was answered, and the models that decided them.

An episode is kept as the matcher's state at its start, its requests and its events. So a decision costs one row, and
a restart reads only each stream's present episode.
"""

import contextlib
import datetime
import hashlib
import json
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lomar.machine.files import WriteError
from lomar.matching import Promise
from lomar.serving.database import FILE_NAME as FILE_NAME
from lomar.serving.database import (
    FORMAT,
    IN_USE,
    PATIENCE,
    STEPS,
    checkpoints_of,
    explained,
    format_of,
    to_prune,
    to_read,
    to_write,
)
from lomar.serving.newcomers import Newcomers
from lomar.serving.requests import TOTALS as TOTALS
from lomar.serving.times import date_in

SERVED = "served"  # the fact that holds the terms of the model that was last taken
PROBE = 2**14  # random bytes in a trial write, which is so no smaller than a decision's

log = logging.getLogger(__name__)


class StoredEpisode(NamedTuple):
    serial: int  # in the order in which episodes began
    stream: str
    number: int
    model: str
    state: dict[str, Any]
    began: float  # in seconds since 1970
    day: str  # the ISO date of its first arrival, or until then of its start
    totals: dict[str, float] | None  # once it is over: `TOTALS`, and `next_bank`
    pruned: bool  # its requests are gone
    first_arrival: float | None = None  # when it came, in seconds since 1970
    changed_newcomers: dict[str, Any] | None = None  # after its latest change of capacities

    @property
    def newcomers(self) -> Newcomers:
        """With those that joined in its course."""
        return Newcomers.of(self.changed_newcomers or self.state, self.number)


class StoredArrival(NamedTuple):
    episode: int  # its serial number
    request: Any
    answer: Any


class StoredEvent(NamedTuple):
    episode: int  # the serial number of the one in which it came
    after: int  # so many of that episode's arrivals
    request: Any
    answer: Any
    about: int | None = None  # the episode of the arrival that it is about
    serial: int = 0  # in the order in which events came


class Journal:
    """One process may write it, and any number read it. A `guest` prunes it, and keeps no such process out."""

    def __init__(self, path: Path, writing: bool = True, guest: bool = False) -> None:
        self.path = path
        self._begin = "BEGIN IMMEDIATE" if writing else "BEGIN"
        with contextlib.ExitStack() as opening, explained(path):
            self._db = opening.enter_context((to_prune if guest else to_write if writing else to_read)(path))
            self.format = format_of(self._db)
            self._changed = path.stat().st_mtime
            if writing:
                self._checkpoints = opening.enter_context(checkpoints_of(self._db, path))
            if writing and not guest:
                with self.transaction():
                    self._migrate()
                    self.set_fact(IN_USE, True)
                self._checkpoints.make()  # so that a copy of the main file alone gives itself away
                opening.callback(self._leave)
            self._closing = opening.pop_all()

    def close(self) -> None:
        self._closing.close()

    def wait_at_most(self, seconds: float) -> None:
        """For another process's write, before a transaction raises `BusyError`."""
        self._db.execute(f"PRAGMA busy_timeout = {round(1000 * seconds)}")

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written inside is on disk at its end, or else none of it is, and it raises."""
        changes = self._db.total_changes
        with explained(self.path):
            self._db.execute(self._begin)
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")
        if self._db.total_changes > changes:
            self._checkpoints.make_if_due()

    def fact(self, name: str) -> Any:
        found = self._value("SELECT value FROM facts WHERE name = ?", name) if self.format > 1 else None
        return found and json.loads(found)

    def set_fact(self, name: str, value: Any) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", [name, json.dumps(value)])

    def probe(self) -> None:
        """Raise unless a decision could be written now."""
        with self.transaction():
            self.set_fact("probe", os.urandom(PROBE).hex())

    def has_model(self, key: str) -> bool:
        return bool(self._value("SELECT length(file) FROM models WHERE key = ?", key))

    def add_model(self, key: str, file: bytes, settings: dict[str, Any]) -> None:
        self._db.execute("INSERT OR REPLACE INTO models VALUES (?, ?, ?)", [key, json.dumps(settings), file])

    def model_settings(self, key: str) -> dict[str, Any]:
        return json.loads(self._value("SELECT settings FROM models WHERE key = ?", key))

    def model_file(self, key: str) -> bytes:
        return self._value("SELECT file FROM models WHERE key = ?", key)

    def add_episode(self, stream: str, model: str, state: dict[str, Any]) -> int:
        """It becomes the stream's present one. Return its serial number."""
        row = stream, state["episode"], model, json.dumps(state), time.time(), datetime.date.today().isoformat()
        columns = "stream, number, model, state, began, day"
        serial = self._db.execute(f"INSERT INTO episodes ({columns}) VALUES (?, ?, ?, ?, ?, ?)", row).lastrowid
        self._db.execute("INSERT OR REPLACE INTO streams VALUES (?, ?)", [stream, serial])
        return int(serial or 0)

    def change_model(self, episode: int, model: str, state: dict[str, Any]) -> None:
        """Of an episode that has had no arrival and no event."""
        row = model, json.dumps(state), episode
        self._db.execute("UPDATE episodes SET model = ?, state = ? WHERE serial = ?", row)

    def end_episode(self, episode: int, totals: dict[str, float] | None) -> None:
        self._db.execute("UPDATE episodes SET totals = ? WHERE serial = ?", [json.dumps(totals or {}), episode])

    def close_stream(self, stream: str) -> None:
        self._db.execute("DELETE FROM streams WHERE name = ?", [stream])

    def stream_names(self) -> list[str]:
        """The open ones."""
        return [name for (name,) in self._db.execute("SELECT name FROM streams")]

    def all_stream_names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT DISTINCT stream FROM episodes ORDER BY stream")]

    def present_episode(self, stream: str) -> StoredEpisode | None:
        return next(self._episodes("WHERE serial = (SELECT episode FROM streams WHERE name = ?)", stream), None)

    def episode(self, serial: int) -> StoredEpisode:
        return next(self._episodes("WHERE serial = ?", serial))

    def episodes(self) -> Iterator[StoredEpisode]:
        return self._episodes("ORDER BY serial")

    def past_episodes(self, stream: str, limit: int, before: int = 2**53) -> list[StoredEpisode]:
        """Those that are over, the latest first."""
        clause = "WHERE stream = ? AND number < ? AND totals IS NOT NULL ORDER BY number DESC LIMIT ?"
        return list(self._episodes(clause, stream, before, limit))

    def add_request(
        self, episode: int, position: int, request: Any, answer: Any, expert_move: int | None = None
    ) -> None:
        key = None if "reset" in request else _id_of(request)
        row = episode, position, key, json.dumps(request), json.dumps(answer), expert_move
        self._db.execute("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?)", row)
        if "reset" in request:
            self._keep_reset(episode, request)

    def note_first_arrival(self, episode: int, day: str | None) -> None:
        """Its `day` is an ISO date, or else today's."""
        row = day or datetime.date.today().isoformat(), time.time(), episode
        self._db.execute("UPDATE episodes SET day = ?, first_arrival = ? WHERE serial = ?", row)

    def note_newcomers(self, episode: int, newcomers: Newcomers) -> None:
        self._db.execute("UPDATE episodes SET newcomers = ? WHERE serial = ?", [json.dumps(newcomers.plain()), episode])

    def latest_arrival(self, stream: str, key: Any, since: int = 0) -> StoredArrival | None:
        """That had this id, in the episodes from the number `since` on. It costs one look at an index for each."""
        query = """SELECT serial, request, answer FROM episodes CROSS JOIN requests ON episode = serial AND id = ?
            WHERE stream = ? AND number >= ? ORDER BY number DESC LIMIT 1"""
        row = self._db.execute(query, [_as_key(key), stream, since]).fetchone()
        return StoredArrival(row[0], json.loads(row[1]), json.loads(row[2])) if row else None

    def add_event(self, stream: str, event: StoredEvent, changed: bool) -> int:
        """Return its serial number."""
        texts = json.dumps(event.request), json.dumps(event.answer)
        row = event.episode, event.after, *texts, event.about, changed, stream, _as_key(event.request.get("event_id"))
        return int(self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row).lastrowid or 0)

    def with_same_event_id(self, stream: str, request: Any) -> tuple[Any, Any] | None:
        """The stream's event that has this one's `event_id`, and its answer."""
        query = "SELECT request, answer FROM events WHERE stream = ? AND id = ?"
        row = self._db.execute(query, [stream, _as_key(request.get("event_id"))]).fetchone()
        return (json.loads(row[0]), json.loads(row[1])) if row else None

    def events(self, episode: int, after: int = 0) -> Iterator[StoredEvent]:
        """Those that came in the episode, in order, from the one `after` that serial number."""
        return self._events("episode = ? AND serial > ?", episode, after)

    def later_events(self, episode: int) -> Iterator[StoredEvent]:
        """Those about the episode's jobs that came after its end."""
        return self._events("about = ? AND about != episode", episode)

    def has_reset(self, stream: str, request: Any) -> bool:
        """Whether the stream has had a reset with this one's id."""
        return self._digest_of_reset(stream, request) is not None

    def is_same_reset(self, stream: str, request: Any) -> bool | None:
        """Whether the stream's reset that had this one's id was the same request; None if it never had one."""
        digest = self._digest_of_reset(stream, request)
        return digest and digest == _digest(request)

    def arrivals(self, episode: int, after: int = 0) -> Iterator[tuple[Any, Any, int | None]]:
        """Each one's request, its answer and the expert's move, in order, from the one `after` that number."""
        query = "SELECT request, answer, expert_move FROM requests WHERE episode = ? AND position > ? ORDER BY position"
        for request, answer, expert_move in self._db.execute(query, [episode, after]):
            yield json.loads(request), json.loads(answer), expert_move

    def mark_pruned(self, episode: StoredEpisode) -> None:
        """Only a stream's last episode keeps its new items, for the next one if the stream is opened again."""
        later = self._value("SELECT 1 FROM episodes WHERE stream = ? AND number > ?", episode.stream, episode.number)
        newcomers = Newcomers() if later else episode.newcomers
        state = json.dumps({"bank": episode.state["bank"]} | newcomers.plain())
        self._db.execute(
            "UPDATE episodes SET pruned = 1, state = ?, newcomers = NULL WHERE serial = ?", [state, episode.serial]
        )

    def drop_requests(self, episode: int, most: int) -> int:
        """Up to so many of its requests or, once those are gone, of its events. Return how many went."""
        for table in ("requests", "events"):
            some = f"SELECT rowid FROM {table} WHERE episode = ? LIMIT ?"
            if count := self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({some})", [episode, most]).rowcount:
                return count
        return 0

    def drop_a_model(self) -> bool:
        """The file of one that is not served, and whose episodes are all pruned. Return whether there was one."""
        needed = "SELECT model FROM episodes WHERE NOT pruned"
        one = f"SELECT key FROM models WHERE length(file) AND key != ? AND key NOT IN ({needed}) LIMIT 1"
        served = (self.fact(SERVED) or {}).get("key", "")
        return bool(self._db.execute(f"UPDATE models SET file = x'' WHERE key = ({one})", [served]).rowcount)

    def copy_to(self, path: Path) -> None:
        """As it is at one moment, in one file with no space to spare."""
        self._db.execute("VACUUM INTO ?", [str(path.absolute())])

    def _value(self, query: str, *values: Any) -> Any:
        return (self._db.execute(query, values).fetchone() or [None])[0]

    def _episodes(self, clause: str, *values: Any) -> Iterator[StoredEpisode]:
        for serial, stream, number, model, state, *later in self._db.execute(
            f"SELECT * FROM episodes {clause}", values
        ):
            began, day, totals, pruned = later[:4] or (self._changed, self._older_day(serial), None, False)
            first_arrival, newcomers = later[4:] or (None, None)
            state = json.loads(state)
            totals, newcomers = (text and json.loads(text) for text in (totals, newcomers))
            yield StoredEpisode(
                serial, stream, number, model, state, began, day, totals, bool(pruned), first_arrival, newcomers
            )

    def _events(self, condition: str, *values: Any) -> Iterator[StoredEvent]:
        """Of those that changed something."""
        columns = "episode, after, request, answer, about, serial"
        query = f"SELECT {columns} FROM events WHERE changed AND {condition} ORDER BY serial"
        for episode, after, request, answer, *others in self._db.execute(query, values) if self.format > 2 else ():
            yield StoredEvent(episode, after, json.loads(request), json.loads(answer), *others)

    def _digest_of_reset(self, stream: str, request: Any) -> Any:
        return self._value("SELECT digest FROM resets WHERE stream = ? AND id = ?", stream, _id_of(request))

    def _keep_reset(self, episode: int, request: Any) -> None:
        if (key := _id_of(request)) is not None:
            row = "SELECT stream, ?, ? FROM episodes WHERE serial = ?"
            self._db.execute(f"INSERT OR REPLACE INTO resets {row}", [key, _digest(request), episode])

    def _leave(self) -> None:
        self.wait_at_most(PATIENCE)
        with contextlib.suppress(WriteError), self.transaction():
            self._db.execute("DELETE FROM facts WHERE name = ?", [IN_USE])

    def _migrate(self) -> None:
        """It only adds to the file."""
        if self.format == FORMAT:
            return
        if self.format == 1:
            self._leave_format_1()
        for statement in (*STEPS[3], f"PRAGMA user_version = {FORMAT}"):
            self._db.execute(statement)
        self.format = FORMAT
        if self._value("SELECT 1 FROM episodes"):
            log.info("%s now has format %d, which earlier releases do not open.", self.path, FORMAT)

    def _leave_format_1(self) -> None:
        """It reads a few rows of each episode."""
        episodes = list(self.episodes())
        present = {row[0] for row in self._db.execute("SELECT episode FROM streams")}
        for statement in STEPS[2]:
            self._db.execute(statement)
        for episode in episodes:
            serial = episode.serial
            opening = "episode = ? AND position = 0"
            row = episode.began, episode.day, serial
            self._db.execute("UPDATE episodes SET began = ?, day = ? WHERE serial = ?", row)
            if "reset" in (
                first := json.loads(self._value(f"SELECT request FROM requests WHERE {opening}", serial) or "{}")
            ):
                self._keep_reset(serial, first)
                self._db.execute(f"UPDATE requests SET id = NULL WHERE {opening}", [serial])
            if serial not in present:
                self.end_episode(serial, self._older_totals(episode))

    def _older_day(self, episode: int) -> str:
        """Format 1 has no dates of its own, so an episode is as late as it can be, unless an arrival tells."""
        query = "SELECT request FROM requests WHERE episode = ? AND position > 0 ORDER BY position LIMIT 1"
        first = json.loads(self._value(query, episode) or "{}")
        return date_in(first.get("time")) or datetime.date.fromtimestamp(self._changed).isoformat()

    def _older_totals(self, episode: StoredEpisode) -> dict[str, float] | None:
        """From its last answer. None if all of its arrivals came before the journal was begun."""
        query = "SELECT answer FROM requests WHERE episode = ? ORDER BY position DESC LIMIT 1"
        last = json.loads(self._value(query, episode.serial) or "{}")
        if episode.state["arrivals"] and "arrival" not in last:
            return None
        promise = Promise(**self.model_settings(episode.model)["switch"])
        figures = last.get("arrival", 0), last.get("reward", 0.0), last.get("expert_reward", 0.0)
        return totals_of(promise, episode.state["bank"], *figures)


def totals_of(
    promise: Promise, bank: float, arrivals: int, reward: float, expert_reward: float, shortfall: float = 0.0
) -> dict[str, float]:
    """Of an episode at whose end every place is freed."""
    figures = arrivals, reward, expert_reward, promise.floor(expert_reward, bank), bank, shortfall
    next_bank = promise.next_bank(bank, reward, expert_reward, shortfall)
    return dict(zip(TOTALS, figures, strict=True)) | {"next_bank": next_bank}


def _id_of(request: Any) -> str | None:
    return _as_key(request.get("id"))


def _as_key(given: Any) -> str | None:
    return None if given is None else json.dumps(given, sort_keys=True)


def _digest(request: Any) -> str:
    """A reset is known for good, and may list every item. 2 and 2.0 are the same."""
    plain = json.loads(json.dumps(request), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
