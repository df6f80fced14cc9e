"""Events as JSON lines, in the journal and by the clock."""

import contextlib
import datetime
import io
import json
import random
import shutil
from pathlib import Path

import pytest
from helpers.jobs import STAFF, day_of_jobs
from helpers.serving import REQUESTS, ask, rows
from support import ROOT, refusal

from lomar import Matcher
from lomar.machine.files import WriteError
from lomar.serving.journal import Journal
from lomar.serving.lines import serve
from lomar.serving.streams import Streams
from lomar.serving.timetable import Timetable
from lomar.serving.upkeep import backup, prune

EITHER = pytest.mark.parametrize("state", ["state", None])
RUN_ON = {"reset": True, "keep_running": True}


def job(key, time, who="ada", **more):
    return {"id": key, "weights": {who: 50}, "time": f"2026-{time}", "duration": 120, "must": True} | more


def count(table, state="state"):
    return rows(state, f"SELECT count(*) FROM {table}")[0][0]


@pytest.fixture
def journal():
    with contextlib.closing(Journal(Path("state"))) as opened:
        yield opened


def answer(streams, request):
    return streams.answer_all([("a", request)])[0].answer


def eventful(seed):
    """Two days of lines with every kind of event, of which many are refused."""
    rng, lines = random.Random(seed), [{"capacity": {"ben": 1}}]
    lines += [job(0, "04-01 00:00", preference=1), {"reassign": 0, "item": None}]  # which leaves a shortfall
    for day in ("2026-04-01", "2026-04-02"):
        for number, own in enumerate(day_of_jobs(day, 20, seed=seed)):
            name, earlier = rng.choice(list(own.weights)), f"{day} {max(number - rng.randrange(2), 0)}"
            extra = rng.choice([{}, {}, {"must": True}, {"force": name}, {"quote": True}])
            lines.append(own.request(id=f"{day} {number}", preference=own.weights, **extra))
            events = [
                {"cancel": earlier},
                {"decline": earlier},
                {"reassign": earlier, "item": rng.choice([name, name, None])},
                {"end": earlier, "time": rng.choice([own.end.isoformat(), "inf"])},
                {"capacity": {rng.choice([name, "eve"]): rng.randrange(3)}, "new_items": True},
                {"booking": earlier},
            ]
            lines += rng.sample(events, 2)
        lines += [RUN_ON, {"cancel": f"{day} 19"}]
    return lines


def without_lines(answers):
    return [{key: value for key, value in own.items() if key != "line"} for own in answers]


def test_a_restart_after_any_event_changes_nothing(dispatcher):
    matcher, lines = Matcher.load(dispatcher, expert="preference", rho=0.9, carry=30), eventful(0)
    expected = without_lines(ask(matcher.fresh(), *lines, state=None))
    assert without_lines(ask(matcher, line)[0] for line in lines) == expected
    assert any(own.get("shortfall") for own in expected)
    kinds = {next(iter(json.loads(request))) for (request,) in rows("state", "SELECT request FROM events")}
    assert kinds == {"cancel", "decline", "reassign", "end", "capacity"}


def test_a_failed_write_takes_an_event_back(dispatcher, journal, monkeypatch):
    def full(*_):
        raise WriteError("The disk is full.")

    matcher, lines = Matcher.load(dispatcher, expert="preference", rho=0.9, carry=30), eventful(2)
    streams = Streams(matcher, journal)
    for line, expected in zip(lines, ask(matcher.fresh(), *lines, state=None), strict=True):
        with monkeypatch.context() as disk:
            disk.setattr(Journal, "add_event", full)
            found = answer(streams, line)
        found = answer(streams, line) if isinstance(found, WriteError) else found
        if "error" in expected:
            assert str(found) == expected["error"]
        else:
            assert (found.get("name"), found.get("reward")) == (expected.get("name"), expected.get("reward"))


@EITHER
def test_retries_have_the_effect_of_one(dispatcher, state):
    first = job(1, "04-01 08:00", weights={"ada": 50, "cem": 40, "dora": 30})
    late, over = {"end": 1, "time": "inf", "event_id": "late"}, {"end": 1, "time": "2026-04-01 09:00"}
    usual, sick = {"capacity": {"ben": 2}, "event_id": 1}, {"capacity": {"ben": 0}}
    lines = [first, *[{"decline": 1}] * 2, late, over, over, late, usual, sick, usual, {"booking": 1}]
    lines += [job(2, "04-01 08:10", "ben"), late | {"time": "2026-04-01 11:00"}]
    answers = ask(Matcher.load(dispatcher), *lines, state=state)
    assert (answers[2], answers[5], answers[6], answers[9]) == (answers[1], answers[4], answers[3], answers[7])
    assert (answers[1]["declined"], answers[3]["end"]) == ([answers[0]["item"]], None)
    assert (answers[10]["end"] - answers[10]["time"], answers[11]["reason"]) == (3600, "no room")
    assert "different event" in answers[12]["error"]
    assert not state or count("events") == 5


@EITHER
def test_bad_lines_and_quotes_change_nothing(dispatcher, state):
    bad = {
        "has the id 2": {"cancel": 2},
        "before its start": {"end": 1, "time": "2026-04-01 07:00"},
        "needs its time": {"end": 1},
        "needs its item": {"reassign": 1},
        "no room": job(2, "04-01 08:05", force="ada"),
        "has not begun": {"cancel": 1, "episode": 1},
        'Expected {"cancel"': {"cancel": 1, "item": "ada"},
        "event_id is": {"cancel": 1, "event_id": [1]},
        "unknown items": {"capacity": {"eve": 1}},
        "true or false": {"reset": True, "keep_running": "yes"},
        "beside the weights": job(2, "04-01 08:05", quote=1),
    }
    second = job(2, "04-01 08:05", "ben")
    lines = [job(1, "04-01 08:00"), {"booking": 1}, *bad.values(), second | {"quote": True}, {"booking": 1}, second]
    _, before, *errors, quoted, after, booked = ask(Matcher.load(dispatcher), *lines, state=state)
    for words, error in zip(bad, errors, strict=True):
        assert words in error["error"]
    assert (after, booked["arrival"], quoted.pop("quote")) == (before, 2, True)
    assert quoted.items() <= booked.items()
    assert not state or (count("events"), count("requests")) == (0, 2)


def test_items_may_bear_the_names_of_events(trained):
    matcher = Matcher.load(trained(), item_names=["cancel", "end", "capacity", "quote"], new_items=True, rho=1)
    lines = [{"cancel": 0.5}, {"end": 0.5}, {"id": "x", "weights": {"capacity": 0.5}}, {"cancel": "x"}]
    *arrivals, cancelled, changed = ask(matcher, *lines, {"capacity": {"quote": 3}})
    assert [own["name"] for own in arrivals] == ["cancel", "end", "capacity"]
    assert (cancelled["status"], changed["capacity"], changed["arrivals"]) == ("cancelled", {"quote": 3}, 3)


@EITHER
def test_a_job_that_runs_on_is_not_booked_twice(dispatcher, state):
    night = job(1, "04-01 23:30", "ben", episode=0)
    lines = [night, RUN_ON, night, {"booking": 1}, {"cancel": 1}]
    first, _, again, booking, cancelled = ask(Matcher.load(dispatcher), *lines, state=state)
    assert (again, booking["status"], booking["arrivals"], cancelled["reward"]) == (first, "booked", 0, -50)


def test_a_new_model_takes_over_running_jobs_unless_an_event_has_come(dispatcher, journal):
    streams = Streams(Matcher.load(dispatcher, rho=0.8, carry=5), journal)
    answer(streams, job(1, "04-01 23:30", force="ada", expert=None))
    answer(streams, RUN_ON)
    bank = streams.matcher("a").bank
    assert journal.past_episodes("a", 1)[0].totals["next_bank"] == bank > 5
    streams.take(Matcher.load(dispatcher, rho=0.8, carry=5, n_arrivals=50))
    assert (streams.stream("a").model, streams.matcher("a").bank) == (streams.model, bank)
    assert "still running" in str(answer(streams, job(1, "04-01 23:40")))

    assert answer(streams, {"end": 1, "time": "2026-04-02 03:00"})["episode"] == 1
    streams = Streams(Matcher.load(dispatcher, rho=0.8, carry=5, n_arrivals=60), journal)
    assert streams.stream("a").model != streams.model
    assert answer(streams, job(2, "04-02 02:00"))["reason"] == "no room"


def test_a_closed_stream_keeps_its_debt_and_its_newcomers_also_when_pruned(dispatcher, journal):
    streams = Streams(Matcher.load(dispatcher, rho=0.8, carry=5), journal)
    for line in job(1, "04-01 08:00"), {"reassign": 1, "item": None}, {"capacity": {"eve": 1}, "new_items": True}:
        shortfall = answer(streams, line)["shortfall"]
    assert (shortfall, streams.close("a", {}).totals["next_bank"]) == (40, -40)
    assert count("events", backup(Path("state"), Path("copy"))) == 2
    assert (prune(Path("state"), datetime.date(2027, 1, 1)), count("events")) == (1, 0)
    assert answer(streams, job(1, "04-02 08:00", "eve", quote=True))["name"] == "eve"
    assert streams.names == []
    assert answer(streams, job(1, "04-02 08:00", "eve"))["bank"] == -40


def by_the_clock(matcher, lines, state, *settings):
    """With a journal, it restarts after each line."""
    answers = io.StringIO()
    for some in [[line] for line in lines] if state else [lines]:
        text = io.BytesIO("\n".join(map(json.dumps, some)).encode())
        serve(matcher, text, answers, state and Path(state), timetable=Timetable.of(*settings))
    return [json.loads(line) for line in answers.getvalue().splitlines()]


@EITHER
def test_dates_reset_once_a_day_on_the_local_clock(dispatcher, state):
    """Berlin has no 02:30 on the 29th of March, and two on the 25th of October."""
    times = ["03-28 23:00", "03-29 01:59", "03-29 03:00", "03-30 02:29", "03-30T00:30Z"]
    times += ["10-24 12:00", "10-25T02:29+02:00", "10-25T02:30+02:00", "10-25T02:10+01:00", "10-25T02:40+01:00"]
    lines = [job(key, time) for key, time in enumerate(times)]
    answers = by_the_clock(Matcher.load(dispatcher, max_ahead="inf"), lines, state, "02:30")
    assert [own["arrival"] for own in answers] == [1, 2, 1, 2, 1, 1, 2, 1, 2, 3]


@EITHER
@pytest.mark.parametrize("keep_running", [True, False])
def test_only_an_arrival_that_is_booked_makes_the_clock_reset(dispatcher, state, keep_running):
    night, morning = job(1, "04-01 23:30"), job(2, "04-02 00:10", episode=0)
    lines = [night, morning | {"duration": 1}, morning | {"quote": True}, {"booking": 1}, morning, morning, night]
    answers = by_the_clock(Matcher.load(dispatcher), lines, state, "00:00", keep_running)
    first, refused, quoted, booking, booked, again, old = answers
    assert ("d_min" in refused["error"], booking["episode"], booked["arrival"], again) == (True, 0, 1, booked)
    assert quoted["name"] == booked["name"] == (None if keep_running else "ada")
    assert not state or (old, count("episodes"), count("requests")) == (first, 2, 3)


def test_without_dates_the_servers_clock_counts(trained, journal, monkeypatch):
    def at(day, hour):
        monkeypatch.setattr("time.time", datetime.datetime(2026, 4, day, hour).timestamp)
        return Streams(matcher, journal, timetable=Timetable.of("6:00"))

    matcher = Matcher.load(trained())
    assert answer(at(1, 7), {"reset": True, "capacity": 3}) == {"reset": True}
    assert (answer(at(2, 7), REQUESTS[0])["arrival"], at(2, 8).matcher("a").capacity) == (1, [3] * 4)
    assert (answer(at(3, 5), REQUESTS[1])["arrival"], at(3, 5).reset_by_the_clock()) == (2, [])
    assert [at(3, 6).reset_by_the_clock() for _ in range(2)] == [["a"], []]
    assert [answer(at(3, 7), REQUESTS[own])["arrival"] for own in (1, 2)] == [2, 1]
    assert (answer(at(4, 6), REQUESTS[3])["arrival"], at(4, 6).matcher("a").episode) == (1, 2)
    assert at(4, 6).matcher("a").capacity == matcher.capacity


def test_bad_flags_are_named(trained):
    assert "00:00 to 23:59" in refusal("serve", trained(), "--state", "state", "--reset-at", "24:00")
    assert "goes with --reset-at" in refusal("match", trained(), "-", "--no-keep-running")


def test_a_stored_journal_and_state_know_their_events():
    stored = ROOT / "tests/formats/6"
    expected = json.loads((stored / "next.json").read_text())["bookings"]
    shutil.copy(stored / "journal.sqlite", "state")
    (matcher := Matcher.load(stored / "run")).load_state(stored / "state.json")
    answers = ask(matcher.fresh(), *({"booking": key} for key in expected))
    assert {own["id"]: [own["name"], own["end"]] for own in answers} == expected
    assert {own.id: [own.name, own.end] for own in map(matcher.booking, expected)} == expected
    assert matcher.item_names[len(STAFF) :] == ["eve"]
