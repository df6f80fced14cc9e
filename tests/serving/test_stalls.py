"""No request holds up the others: on a full disk, beside a stalled prune, or with very many items."""

import asyncio
import contextlib
import json
import sqlite3
import threading
from pathlib import Path

import pytest
from helpers.serving import REQUESTS, RESET, ask

from lomar import Matcher
from lomar.machine.files import WriteError
from lomar.serving.database import BusyError
from lomar.serving.events import Beginning, NewArrival, RecordedArrival
from lomar.serving.http.bodies import _count_values
from lomar.serving.http.queue import Queue
from lomar.serving.journal import Journal
from lomar.serving.resets import Opening
from lomar.serving.streams import Streams


@pytest.fixture
def journal():
    with contextlib.closing(Journal(Path("state"))) as opened:
        yield opened


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


def events_of(monkeypatch, kind):
    events, apply = [], Matcher.apply

    def noting(matcher, event):
        if isinstance(event, kind):
            events.append(event)
        return apply(matcher, event)

    monkeypatch.setattr(Matcher, "apply", noting)
    return events


def full(*_):
    raise WriteError("The disk is full.")


def answers(streams, *requests):
    return [reply.answer for reply in streams.answer_all([("a", request) for request in requests])]


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
@pytest.mark.parametrize(("failing", "steps"), [(["add_request", "probe"], 1), (["add_request"], 5)])
def test_retries_on_a_full_disk_replay_no_arrival_twice(trained, journal, monkeypatch, engine, failing, steps):
    def load():
        return Matcher.load(trained("expert=dual_descent", "dataset.capacity=2"), capacity=9, engine=engine)

    expected, streams = ask(load(), *REQUESTS[:18], state=None), Streams(load(), journal)
    replays, decisions = (events_of(monkeypatch, kind) for kind in (RecordedArrival, NewArrival))
    for done in (6, 12):
        assert answers(streams, *REQUESTS[:done]) == expected[:done]
        decisions.clear()
        with monkeypatch.context() as disk:
            for name in failing:
                disk.setattr(Journal, name, full)
            for request in [REQUESTS[done], RESET | {"capacity": 1}] * 4 + [REQUESTS[done]]:
                assert isinstance(answers(streams, request)[0], WriteError)
                assert streams.matcher("a").arrivals == done
            assert answers(streams, REQUESTS[0]) == expected[:1]
        assert (len(replays), len(decisions)) == (done, steps)
    assert (answers(streams, *REQUESTS[:18]), streams.trouble) == (expected, None)


def test_writes_wait_for_a_stalled_prune_outside_the_event_loop(trained, journal, monkeypatch):
    streams = Streams(Matcher.load(trained()), journal)
    answers(streams, REQUESTS[0])
    replays = events_of(monkeypatch, RecordedArrival)

    async def beside(prune):
        queue = Queue(streams)
        prune.execute("BEGIN IMMEDIATE")
        writes = asyncio.gather(queue.ask("a", REQUESTS[1]), queue.ask("a", REQUESTS[2]), queue.write(streams.probe))
        await asyncio.sleep(0.02)
        assert (writes.done(), streams.trouble, streams.matcher("a").arrivals) == (False, None, 1)
        prune.rollback()
        assert [reply.answer["arrival"] for reply in (await writes)[:2]] == [2, 3]

        monkeypatch.setattr("lomar.serving.http.queue.PATIENCE", 0.01)
        prune.execute("BEGIN IMMEDIATE")
        assert isinstance((await queue.ask("a", REQUESTS[3])).answer, BusyError)
        assert "locked" in streams.trouble
        prune.rollback()
        assert ((await queue.ask("a", REQUESTS[3])).answer["arrival"], streams.trouble) == (4, None)

    with contextlib.closing(sqlite3.connect("state", isolation_level=None)) as prune:
        asyncio.run(beside(prune))
    assert not replays


def reset_with(count):
    return RESET | {"capacity": {f"new {number}": 1 for number in range(count)}}


def test_unknown_items_are_refused_at_the_first_few(trained, journal, monkeypatch):
    streams = Streams(Matcher.load(trained()), journal)
    looked_up, begun = calls_of(monkeypatch, Matcher, "has_item"), events_of(monkeypatch, Beginning)
    assert "unknown items, 'new 0'" in str(answers(streams, reset_with(1000))[0])
    assert (len(looked_up), begun) == (9, [])


def test_new_items_have_a_limit(trained, journal, monkeypatch):
    monkeypatch.setattr("lomar.serving.resets.MAX_ITEMS", 10)
    streams = Streams(Matcher.load(trained(), new_items=True), journal)
    assert "11 items, which is over the limit of 10" in str(answers(streams, reset_with(7))[0])
    assert [answers(streams, reset_with(6) | {"id": day})[0]["id"] for day in (1, 2)] == [1, 2]


def test_values_are_counted_whatever_their_names_hold():
    names = ["a,b", 'c",[{', "d\\", '\\",', "é"]
    assert _count_values(json.dumps({"id": "x,y", "capacity": dict.fromkeys(names, 1)}).encode()) == 2 + len(names)


def test_other_streams_go_on_while_a_large_reset_is_prepared(trained, journal, monkeypatch):
    monkeypatch.setattr("lomar.serving.http.queue.LARGE_RESET", 3)
    matcher, requests = Matcher.load(trained(), new_items=True, carry=2), [REQUESTS[0], reset_with(3), {"new 1": 0.5}]
    expected, streams = ask(matcher.fresh(), *requests, state=None), Streams(matcher, journal, most=2)
    streams.answer_all([("a", requests[0]), ("b", REQUESTS[0])])
    began, may_end, make, made = threading.Event(), threading.Event(), Opening.matcher, []

    def slowly(opening, *spare):
        began.set()
        made.append(may_end.wait(10))
        return make(opening, *spare)

    async def meanwhile():
        queue = Queue(streams)
        reset, retry = (asyncio.create_task(queue.reset("a", requests[1])) for _ in range(2))
        await asyncio.to_thread(began.wait, 10)
        own = queue.ask("a", requests[2])
        assert ((await queue.ask("b", REQUESTS[1])).answer["arrival"], own.done()) == (2, False)
        may_end.set()
        assert [reply.answer for reply in await asyncio.gather(retry, reset, own)] == [expected[1], *expected[1:]]
        assert "capacity=-1" in str((await queue.reset("a", {"reset": True, "capacity": [-1] * 7})).answer)

    monkeypatch.setattr(Opening, "matcher", slowly)
    asyncio.run(meanwhile())
    assert made == [True, True]
