"""The journal, through `lomar-match --state` and the streams that a server holds."""

import contextlib
import json
import resource
import shutil
import signal
import sqlite3
from pathlib import Path

import pytest
from helpers.serving import ARRIVALS, REQUESTS, RESET, STORED, ask
from support import QUICK, ROOT, metrics, refusal, run

from lomar import Matcher, read_table
from lomar.serving.journal import Journal
from lomar.serving.streams import Streams


@pytest.mark.parametrize("expert", ["dual_descent", "osm", "ranking"])
def test_a_restart_between_any_two_requests_changes_nothing(trained, expert):
    def load():
        return Matcher.load(trained(f"expert={expert}", "dataset.capacity=2"), carry=1)

    requests = [*REQUESTS[:7], RESET | {"capacity": [1, 0, 3, 2]}, *REQUESTS[7:14]]
    matcher = load()
    assert [ask(matcher, request)[0] for request in requests] == ask(load(), *requests, state=None)


def test_any_id_of_the_episode_gets_its_saved_answer(trained):
    matcher = Matcher.load(trained())
    first = ask(matcher, *REQUESTS[:5])
    again = ask(matcher, REQUESTS[1], REQUESTS[2] | {"id": 1}, REQUESTS[5], RESET, REQUESTS[1], RESET, REQUESTS[2])
    assert (again[0], again[2]["arrival"]) == (first[1], 6)
    assert "different request" in again[1]["error"]
    assert (again[4]["arrival"], again[5], again[6]["arrival"]) == (1, again[3], 2)


@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests/formats").glob("*/state.json")), ids=lambda path: path.parent.name
)
def test_an_old_state_file_becomes_a_journal(stored):
    matcher, expected = Matcher.load(stored.parent / "run"), json.loads((stored.parent / "next.json").read_text())
    absent = [None] * len(expected["items"])
    arrivals = zip(
        expected["arrivals"], expected.get("times") or absent, expected.get("durations", absent), strict=True
    )
    shutil.copy(stored, "state")
    answers = [ask(matcher, {"weights": row, "time": time, "duration": lasts})[0] for row, time, lasts in arrivals]
    assert ([answer["item"] for answer in answers], answers[-1]["reward"]) == (expected["items"], expected["reward"])
    assert Path("state.old").read_bytes() == stored.read_bytes()


def test_the_last_answer_in_an_old_state_file_is_known(trained):
    matcher = Matcher.load(trained())
    (answer,) = ask(matcher, REQUESTS[0], state=None)
    matcher.save_state("state", {"request": REQUESTS[0], "answer": answer})
    again, second = ask(Matcher.load(trained()), *REQUESTS[:2])
    assert (again, second["arrival"]) == (answer, 2)


def test_a_full_disk_refuses_the_request_and_changes_nothing(trained):
    expected = ask(Matcher.load(trained()), *REQUESTS[:8], state=None)
    with contextlib.closing(Journal(Path("journal"))) as journal:
        streams = Streams(Matcher.load(trained()), journal, most=2)
        streams.answer_all([("a", request) for request in REQUESTS[:4]])
        limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (Path("journal-wal").stat().st_size, limits[1]))
        try:
            refused = streams.answer_all([("a", REQUESTS[4]), ("a", RESET), ("b", REQUESTS[0])])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert all("Nothing was changed" in str(reply.answer) for reply in refused)
        assert (streams.names, streams.matcher("a").arrivals) == (["a"], 4)
        assert [reply.answer for reply in streams.answer_all([("a", request) for request in REQUESTS[:8]])] == expected


def test_a_restart_reads_only_the_present_episode(trained, monkeypatch):
    matcher, replayed = Matcher.load(trained()), []
    ask(matcher, *REQUESTS[:20], RESET, *REQUESTS[:3])
    monkeypatch.setattr(Matcher, "apply", lambda *arguments: replayed.append(arguments))
    ask(matcher)
    assert len(replayed) == 3


def test_a_retrained_model_takes_over_at_the_reset_and_the_bank_stays(trained):
    old, new = (Matcher.load(trained(*more), carry=9) for more in ((), ("expert=threshold",)))
    ask(old, *REQUESTS[:6])
    with pytest.raises(ValueError, match=r"its expert is Threshold, not Greedy.*--accept expert"):
        ask(new)
    ask(new, accept=["expert"])
    found = ask(new, *REQUESTS[6:12], RESET, *REQUESTS[12:24])
    assert found[:6] == ask(old, *REQUESTS[:12], state=None)[6:]
    new.take_over(old)
    assert new.bank > 0
    assert found[7:] == ask(new, *REQUESTS[12:24], state=None)
    with pytest.raises(ValueError, match="promise would not carry over"):
        ask(Matcher.load(trained(), rho=0.5), accept=["expert"])


def test_an_export_is_a_log_to_train_on(trained):
    matcher, days = Matcher.load(trained()), [REQUESTS[first : first + 12] for first in range(0, 48, 12)]
    ask(
        matcher,
        *days[0],
        {"reset": True},
        *days[1],
        {"reset": True, "capacity": [2, 0, 1, 1]},
        *days[2],
        {"reset": True},
        *days[3],
    )
    run("export", "state", "-o", "out")
    table = read_table("out/log.parquet", "out/items.parquet").with_items(matcher.item_names)
    assert table.weights.reshape(48, 4).tolist() == ARRIVALS[:48]
    assert table.times.values.tolist() == [request["time"] for request in REQUESTS[:48]]
    assert (table.capacities[:, 0].tolist(), table.w_max.tolist()) == ([1, 1, 2, 1], [1] * 4)
    run(
        "train",
        *QUICK,
        "dataset=table",
        "dataset.path=out/log.parquet",
        "dataset.items=out/items.parquet",
        "hydra.run.dir=r",
    )
    assert metrics("r")["test"]["instances"] == 1
    run("export", "state", "-o", "finished", "--finished")
    assert len(read_table("finished/log.parquet").lengths) == 3
    assert "already" in refusal("export", "state", "-o", "out")
    assert "no stream 'x'" in refusal("export", "state", "-o", "other", "--stream", "x")


def test_other_files_are_refused_and_left_alone(trained):
    ask(Matcher.load(trained()), state="newer")
    for name, statement in (("newer", "PRAGMA user_version = 4"), ("other", "CREATE TABLE t (x)")):
        with contextlib.closing(sqlite3.connect(name)) as database:
            database.execute(statement)
    Path("text").write_text("notes")
    for name, cause in {"newer": "upgrade", "other": "not a journal", "text": "damaged"}.items():
        before = Path(name).read_bytes()
        with pytest.raises(ValueError, match=cause):
            ask(Matcher.load(trained()), state=name)
        assert Path(name).read_bytes() == before


@STORED
def test_a_stored_journal_carries_on(stored):
    """It holds the state beside it, and the first five of the next arrivals."""
    expected = json.loads((stored.parent / "next.json").read_text())
    arrivals = enumerate(zip(expected["arrivals"], expected["times"], strict=True))
    requests = [{"id": n, "weights": weights, "time": time} for n, (weights, time) in arrivals]
    for request, lasts in zip(requests, expected.get("durations", ()), strict=False):
        request["duration"] = lasts
    shutil.copy(stored, "state")
    answers = ask(Matcher.load(stored.parent / "run"), *requests)
    assert ([answer["item"] for answer in answers], answers[-1]["reward"]) == (expected["items"], expected["reward"])
