"""A journal that a server shares with a prune, a backup and other users."""

import contextlib
import datetime
import os
import sqlite3
import tempfile
from pathlib import Path

import pytest
from helpers.serving import REQUESTS, RESET, ask, rows

from lomar import Matcher
from lomar.errors import LomarError
from lomar.serving.journal import Journal
from lomar.serving.upkeep import backup, prune
from lomar.serving.wal import LOG_LIMIT

STATE, LATER = Path("state"), datetime.date(2999, 1, 1)
AS_ROOT = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


@pytest.fixture
def matcher(trained):
    """Its journal has a finished episode."""
    ask(loaded := Matcher.load(trained()), *REQUESTS[:5], RESET)
    return loaded


def write(journal, size):
    with journal.transaction():
        journal.set_fact("filler", "x" * size)


def test_a_server_starts_and_stops_during_a_prune(matcher, monkeypatch):
    heard = []
    monkeypatch.setattr("lomar.serving.upkeep.time.sleep", lambda _: heard.extend(ask(matcher, REQUESTS[len(heard)])))
    assert prune(STATE, LATER) == 1
    assert [answer["arrival"] for answer in heard] == [1, 2, 3, 4]  # one after each of its turns
    assert rows(STATE, "SELECT episode, count(*) FROM requests GROUP BY 1") == [(2, 5)]


@pytest.mark.parametrize("guest", [False, True])
def test_no_one_can_write_during_a_checkpoint_and_the_log_shrinks(guest):
    Journal(STATE).close()
    locked = []

    def watch(statement):
        if "checkpoint" in statement:
            try:
                other.executescript("BEGIN IMMEDIATE; ROLLBACK")
            except sqlite3.OperationalError as error:
                locked.append(error.sqlite_errorname)

    with (
        contextlib.closing(Journal(STATE, guest=guest)) as journal,
        contextlib.closing(sqlite3.connect(STATE, timeout=0)) as other,
    ):
        assert journal._db.execute("PRAGMA wal_autocheckpoint").fetchone() == (0,)
        journal._db.set_trace_callback(watch)
        write(journal, 2 * LOG_LIMIT)
        assert (locked, STATE.stat().st_size > 2 * LOG_LIMIT) == (["SQLITE_BUSY"], True)
        for _ in range(2):
            write(journal, 1)
            journal.probe()
        assert Path("state-wal").stat().st_size <= LOG_LIMIT


def test_a_prune_does_not_make_a_killed_servers_journal_look_like_a_bad_copy(matcher, monkeypatch):
    with contextlib.closing(Journal(STATE)) as journal:
        journal.probe()
        for end in ("", "-wal"):
            Path(f"killed{end}").write_bytes(Path(f"state{end}").read_bytes())
    monkeypatch.setattr("lomar.serving.database.log.warning", pytest.fail)
    assert prune(Path("killed"), LATER) == 1
    assert ask(matcher, REQUESTS[0], state="killed")[0]["arrival"] == 1


def test_a_backup_refuses_an_index_that_does_not_match_its_table(matcher):
    ((page,),), ((size,),) = (
        rows(STATE, query) for query in ("SELECT rootpage FROM sqlite_master WHERE name = 'by_id'", "PRAGMA page_size")
    )
    content = bytearray(STATE.read_bytes())
    content[content.rindex(b"4", (page - 1) * size, page * size)] = ord("9")  # the last arrival's id
    STATE.write_bytes(content)
    assert rows(STATE, "PRAGMA quick_check") == [("ok",)]
    with pytest.raises(LomarError, match=r"damaged .*by_id"):
        backup(STATE, Path("backup"))
    assert not list(Path("backup").iterdir())


@pytest.fixture
def shared(matcher):
    """A copy of the journal, in a folder that any user may write."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        (path := Path(folder, "journal.sqlite")).write_bytes(STATE.read_bytes())
        path.chmod(0o644)
        yield path


@contextlib.contextmanager
def as_another_user():
    os.seteuid(65534)
    try:
        yield
    finally:
        os.seteuid(0)


@AS_ROOT
def test_another_user_leaves_nothing_beside_the_journal(shared):
    with as_another_user():
        assert rows(backup(shared, shared.parent / "copy"), "SELECT count(*) FROM requests") == [(6,)]
        with pytest.raises(LomarError, match="as its owner"):
            prune(shared, LATER)
    assert sorted(path.name for path in shared.parent.iterdir()) == ["copy", "journal.sqlite"]


@AS_ROOT
def test_another_user_is_told_of_a_server_that_starts_meanwhile(shared):
    os.utime(shared, (0, 0))
    with as_another_user():
        reader = Journal(shared, writing=False)
    Journal(shared).close()
    with pytest.raises(LomarError, match="changed while it was read"):
        reader.close()


@AS_ROOT
def test_a_file_that_locks_the_server_out_is_named(shared):
    os.chown(shared, 65534, -1)
    Path(f"{shared}-shm").touch(0o644)
    with as_another_user(), pytest.raises(LomarError, match=r"journal\.sqlite-shm.*chown"):
        Journal(shared)
