"""A journal over its life: late retries, new models, copies, pruning and export."""

import contextlib
import datetime
import json
import os
import shlex
import shutil
import sqlite3
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers.serving import REQUESTS, RESET, STORED, ask, rows
from pyarrow import parquet
from support import QUICK, refusal, run

from lomar import Matcher, read_table
from lomar.model import Model
from lomar.serving.database import STEPS
from lomar.serving.export import export
from lomar.serving.journal import Journal
from lomar.serving.streams import Streams
from lomar.serving.upkeep import backup, prune

NEXT = {"reset": True}
EITHER = pytest.mark.parametrize("state", ["state", None])


def retrained(capsys, folder="out"):
    """By the command that the export prints."""
    run("export", "state", "-o", folder)
    words = shlex.split(capsys.readouterr().out.rpartition("Train with: lomar train")[2])
    run("train", *words, *QUICK, f"hydra.run.dir={folder}/run")
    return Matcher.load(f"{folder}/run")


@contextlib.contextmanager
def read_only(*files):
    """A folder with copies of the files, in which this process cannot write, even if it is root's."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o777)
        (folder := Path(scratch, "state")).mkdir()
        for file in files:
            Path(shutil.copy(file, folder)).chmod(0o444)
        folder.chmod(0o555)
        os.seteuid((user := os.geteuid()) or 65534)
        try:
            yield folder
        finally:
            os.seteuid(user)


@EITHER
def test_late_retries_change_nothing(trained, state):
    late, today = REQUESTS[0] | {"episode": 0}, REQUESTS[1] | {"id": RESET["id"], "episode": 2}
    requests = [late, RESET, NEXT, today, RESET, late, RESET | {"capacity": 2}, REQUESTS[2]]
    answers = ask(Matcher.load(trained()), *requests, state=state)
    assert (answers[3]["arrival"], answers[4], answers[7]["arrival"]) == (1, answers[1], 2)
    assert "Episode 0 is over" in answers[5]["error"]
    assert "different request" in answers[6]["error"]


@EITHER
def test_a_first_reset_plays_no_empty_episode(trained, state):
    matcher = Matcher.load(trained(), credit=5, carry=1, slack=0.5)
    answers = ask(matcher, RESET | {"capacity": 0}, REQUESTS[0] | {"episode": 0}, state=state)
    assert (answers[1]["bank"], answers[1]["floor"], answers[1]["item"]) == (5, -5.5, None)


def test_an_episode_with_no_arrival_gets_the_new_model_and_promise(trained):
    ask(Matcher.load(trained(), carry=9, slack=3), REQUESTS[0], RESET | {"capacity": [0, 2, 0, 0]})
    new = Matcher.load(trained(), carry=1, rho=0.5)
    with pytest.raises(ValueError, match=r"rho=0\.5, not 0\.8"):
        ask(new)
    found = ask(new, *REQUESTS[:9], accept=["promise"])
    new.begin(1, 1.0, [0, 2, 0, 0])
    assert found == ask(new, *REQUESTS[:9], state=None)


def test_a_position_keeps_its_meaning(trained):
    def load(order):
        return Matcher.load(trained(), item_names=list(order), new_items=True)

    ask(load("abcd"), RESET | {"capacity": {"e": 1, "f": 1}}, {"e": 0.5})
    for order, cause in (("bacd", "position 0 would mean 'b'"), ("abcdf", "position 4 would mean 'f'")):
        with pytest.raises(ValueError, match=cause):
            ask(load(order))
    answers = ask(load("abcde"), NEXT | {"capacity": {"g": 1, "f": 1}}, {"weights": {"f": 1}, "expert": 5})
    assert answers[1]["expert_reward"] == 1
    assert ask(load("bacd"), NEXT, accept=["items"]) == [NEXT]


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
def test_the_room_is_what_the_decisions_left(trained, engine):
    matcher = Matcher.load(trained(), capacity=3, engine=engine)
    items = [answer["item"] for answer in ask(matcher, *REQUESTS[:9], state=None)]
    assert matcher.room == [3 - items.count(item) for item in range(4)] != [3] * 4


def test_copies_of_a_journal_in_use(trained, caplog):
    matcher = Matcher.load(trained())
    with contextlib.closing(Journal(Path("state"))) as journal:
        Streams(matcher, journal).answer_all([("lomar-match", REQUESTS[0])])
        shutil.copy("state", "empty")
    with pytest.raises(ValueError, match="copied while in use"):
        ask(matcher, state="empty")
    with contextlib.closing(Journal(Path("state"))) as journal:
        Streams(matcher, journal).answer_all([("lomar-match", REQUESTS[1])])
        rows("state", "VACUUM INTO 'vacuumed'")
        run("backup", "state", "-o", "backup")
        Path("state.lock").unlink()
        with pytest.raises(ValueError, match="in use"):
            Journal(Path("state"))
        shutil.copy("state", "stale")
        shutil.copy("state-wal", "journal.sqlite-wal")
        shutil.copy("state", "journal.sqlite")
    assert [ask(matcher, REQUESTS[2], state=copy)[0]["arrival"] for copy in ("vacuumed", "backup")] == [3, 3]
    assert rows("vacuumed", "PRAGMA journal_mode") == [("wal",)]
    assert "already" in refusal("backup", "state", "-o", "backup")
    with read_only("journal.sqlite", "journal.sqlite-wal") as folder:
        assert rows(backup(folder, folder.parent / "copy"), "SELECT count(*) FROM requests") == [(2,)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lomar.serving.database.log.handlers", [caplog.handler])
        Journal(Path("stale")).close()
    assert "latest decisions are missing" in caplog.text


@STORED
def test_a_stored_journal_is_read_without_writing_and_upgraded_whole(stored):
    shutil.copy(stored, "state")
    count = export(Path("state"), Path("out")).episodes
    with read_only(stored) as folder:
        assert export(folder, folder.parent / "out").episodes == count > 0
        assert backup(folder, folder.parent / "copy").is_file()
    queries = ["SELECT * FROM requests", "SELECT * FROM models", "SELECT serial, stream, number, state FROM episodes"]
    before = [rows("state", query) for query in queries]
    Journal(Path("state")).close()
    assert [rows("state", query) for query in queries] == before


def test_format_1_gives_up_its_resets_and_totals(trained):
    matcher = Matcher.load(trained(), carry=2)
    first = REQUESTS[0] | {"time": "2020-02-03 10:00"}
    ask(matcher, first, *REQUESTS[1:5], RESET, NEXT, *REQUESTS[:3], state="new")
    with contextlib.closing(sqlite3.connect("state")) as old:
        old.executescript(f"""{";".join(STEPS[1])}; PRAGMA user_version = 1; ATTACH 'new' AS new;
            INSERT INTO models SELECT * FROM new.models; INSERT INTO streams SELECT * FROM new.streams;
            INSERT INTO episodes SELECT serial, stream, number, model, state FROM new.episodes;
            INSERT INTO requests SELECT * FROM new.requests;
            UPDATE requests SET id = '{json.dumps(RESET["id"])}' WHERE episode = 2""")
    assert ask(matcher, RESET, REQUESTS[3])[1]["arrival"] == 4
    assert rows("state", "SELECT totals FROM episodes") == rows("new", "SELECT totals FROM episodes")
    assert prune(Path("state"), datetime.date(2020, 2, 4)) == 1


def test_the_printed_command_keeps_the_models_terms(trained, capsys):
    settings = "expert=dual_descent", "expert.eta=0.01", "disposal=budget", "dataset.capacity=2.5", "policy.hidden=[8]"
    old = Matcher.load(trained(*settings), rho=0.7, carry=3)
    day = [{old.item_names[3]: 0.5}, *REQUESTS[:8]]
    ask(old, *day, NEXT, *day, NEXT, *day, NEXT | {"capacity": [1, 0, 1, 1]}, *day)
    new = retrained(capsys)
    assert (new.item_names, new.promise, new.problem.capacity.tolist()) == (old.item_names, old.promise, [2.5] * 4)
    assert all(new.model.config[group] == old.model.config[group] for group in ("expert", "policy"))
    assert ask(new, NEXT) == [NEXT]


def test_costs_keep_their_meaning(capsys):
    costs = np.random.default_rng(0).integers(0, 9, (40, 2))
    Path("log.csv").write_text(
        "episode,arrival,b,a\n" + "".join(f"{n // 8},{n},{b},{a}\n" for n, (b, a) in enumerate(costs))
    )
    run("train", *QUICK, "dataset=table", "dataset.path=log.csv", "dataset.unserved_cost=10", "hydra.run.dir=r")
    day = [{"b": None, "a": 0}, [None, None], [4, None], NEXT]
    answers = ask(Matcher.load("r"), *day * 4)
    assert [answer["expert_reward"] for answer in answers[:3]] == [10, 10, 16]
    assert [ask(Matcher.load("r"), request)[0] for request in day] == answers[:4]  # with a restart before each
    new = retrained(capsys)
    assert (new.unserved_cost, new.item_names) == (10, ["b", "a"])
    assert read_table("out/log.parquet", unserved_cost=10).weights[0].tolist() == [[0, 10], [0, 0], [6, 0]]


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (["2026-01-31T10:00:00+01:00", "31.01.2026 10:01", "", "10:03"], [0, 60, 60, 180]),
        (["23:58", "23:59", "00:01", None], [0, 60, 180, 180]),
        (["\ud800", 1, "2.5", 4], [0, 0, 1.5, 3]),
    ],
)
def test_times_in_any_form_are_exported(trained, times, seconds):
    matcher = Matcher.load(trained())
    ask(matcher, *(request | {"time": time} for request, time in zip(REQUESTS, times, strict=False)))
    export(Path("state"), Path("out"))
    table = read_table("out/log.parquet", "out/items.parquet")
    assert (table.times.values - table.times.values[0]).tolist() == seconds
    assert table.weights[0].tolist() == [request["weights"] for request in REQUESTS[:4]]


def test_odd_names_and_huge_weights_are_refused_and_those_of_old_journals_exported(trained, capsys, monkeypatch):
    matcher = Matcher.load(trained(), w_max="inf", new_items=True)
    odd = dict.fromkeys(["north ", "north", "\ud800", ""], 1)
    assert all("error" in answer for answer in ask(matcher, NEXT | {"capacity": odd}, [1e308, 0, 0, 0]))
    with monkeypatch.context() as earlier:
        earlier.setattr("lomar.serving.streams.check_request", lambda _: None)
        earlier.setattr("lomar.serving.requests.MAX_WEIGHT", np.inf)
        ask(matcher, *[NEXT | {"capacity": odd}, odd, {"north": 1e308}, {"id": "\ud800", "weights": {"": 1e18}}] * 4)
    assert retrained(capsys).item_names[4:] == ["north (2)", "north", "\\ud800", "unnamed"]


def test_export_by_date_and_pruning(trained):
    for day, rho in enumerate((0.8, 0.7, 0.6, 0.6), 1):
        matcher, time = Matcher.load(trained(), rho=rho, carry=2), {"time": f"2026-01-0{day} 09:00"}
        answers = ask(matcher, NEXT | {"id": day}, *(own | time for own in REQUESTS[:6]), accept=["promise"])[1:]
    run("export", "state", "-o", "out", "--since", "2026-01-02", "--until", "2026-01-04")
    decisions = parquet.read_table("out/decisions.parquet").to_pylist()
    assert [(row["item"], row["margin"]) for row in decisions[12:]] == [(own["name"], own["margin"]) for own in answers]
    totals = rows("state", "SELECT totals FROM episodes")
    assert [prune(Path("state"), datetime.date(2027, 1, 1)) for _ in range(2)] == [3, 0]
    assert rows("state", "SELECT totals FROM episodes") == totals
    assert rows("state", "SELECT DISTINCT episode FROM requests") == [(4,)]
    ((kept,),) = rows("state", "SELECT file FROM models WHERE length(file)")
    assert Model.from_bytes(kept).fingerprint() == matcher.model.fingerprint()
    assert ask(matcher, NEXT | {"id": 1}, REQUESTS[5] | time)[1] == answers[-1]
    assert "on those days" in refusal("export", "state", "-o", "none", "--until", "2026-01-03")
