"""Events, the bookings that they leave, and the capacity that an episode owns."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers.jobs import day_of_jobs
from helpers.serving import ARRIVALS, REQUESTS, RESET, ask

from lomar import Guard, Matcher
from lomar.serving.bookings import Booking
from lomar.serving.events import Beginning, NewArrival, RecordedArrival, Reset
from lomar.serving.lines import serve

ENGINES = pytest.mark.parametrize("engine", ["compiled", "tensor"])


@ENGINES
def test_a_booking_is_found_by_its_id_until_the_episode_ends(engine):
    guard = Guard([1, 1], w_max=5.0, rho=0.0, engine=engine)
    guard.step([3.0, 2.0], advice=1, expert=0, id="first")
    guard.step([0.0, 1.0], advice=None, expert=1, id=np.int64(2))
    guard.step([1.0, 0.0], advice=0, expert=None)
    assert guard.booking("first") == Booking(
        "first", 1, 0, 2.0, None, None, None, "1", "booked", "policy", "advised", ()
    )
    assert (guard.booking(2)[:4], guard.booking(2).status) == ((2, None, 1, 0.0), "skipped")
    assert list(guard._bookings) == ["first", 2]
    guard.reset()
    with pytest.raises(ValueError, match="No arrival of this episode has the id 'first'"):
        guard.booking("first")


def test_a_booking_ends_when_its_place_comes_back():
    guard = Guard([1, 1, 1], rho=0.0)
    guard.step([0.0, 2.0, 1.0], advice=2, expert=1, time=10, duration=[1, 2, 3], id=1)
    guard.step([0.0, 2.0, 0.0], advice=None, expert=None, time=11, duration=1, id=2)
    assert guard.booking(1)[:7] == (1, 2, 1, 1.0, 10.0, 13.0, 12.0)
    assert guard.booking(2)[:7] == (2, None, None, 0.0, 11.0, None, None)


def test_a_repeated_id_is_decided_anew_and_the_latest_is_found():
    guard = Guard([2], rho=0.0)
    for weight in (1.0, 2.0):
        guard.step([weight], 0, 0, id="same")
    assert (guard.reward, guard.booking("same").gain) == (3.0, 2.0)


@pytest.mark.parametrize(
    ("given", "error"), [({"id": 1.5}, ValueError), ({"id": True}, ValueError), ({"id": 1, "durations": 2}, TypeError)]
)
def test_a_bad_id_or_keyword_changes_nothing(given, error):
    guard = Guard([1])
    with pytest.raises(error, match=r"id=|no field 'durations'"):
        guard.step([1.0], 0, 0, **given)
    assert (guard.arrivals, guard.room, guard._bookings) == (0, [1.0], {})


def test_bookings_survive_a_saved_state(dispatcher):
    matcher = Matcher.load(dispatcher)
    jobs = day_of_jobs("2026-03-20")
    decisions = [matcher.step(**job.request(), id=number) for number, job in enumerate(jobs)]
    matcher.save_state("state.json")
    (again := Matcher.load(dispatcher)).load_state("state.json")
    assert {decision.item is None for decision in decisions} == {True, False}
    for number, (job, decision) in enumerate(zip(jobs, decisions, strict=True)):
        end = None if decision.item is None else job.end.timestamp()
        booking = again.booking(number)
        assert booking == matcher.booking(number)
        assert (booking.item, booking.gain) == (decision.item, decision.gain)
        assert (booking.time, booking.end) == (job.instant.timestamp(), end)


def test_a_replay_rebuilds_the_bookings_of_the_present_episode(trained):
    odd = {"id": ["any", "JSON"], "weights": ARRIVALS[9]}
    answers = ask(Matcher.load(trained()), REQUESTS[0], RESET, *REQUESTS[1:9], odd)[2:]
    matcher = serve(Matcher.load(trained()), io.BytesIO(), io.StringIO(), Path("state"))
    found = [matcher.booking(key) for key in (*range(1, 9), json.dumps(odd["id"]))]
    assert [(own.item, own.gain) for own in found] == [(own["item"], own["gain"]) for own in answers]
    with pytest.raises(ValueError, match="has the id 0"):
        matcher.booking(0)


@ENGINES
def test_a_guard_books_again_what_a_matcher_decided(trained, engine):
    matcher = Matcher.load(trained(), carry=3.0)
    options = {"carry": 3.0, "engine": engine, "item_names": matcher.item_names}
    guard = Guard(matcher.capacity, matcher.problem.w_max, matcher.promise.rho, **options)
    for event in (Beginning(4, 1.5, capacity=2), Reset([1, 0, 3, 1])):
        for own in (matcher, guard):
            own.apply(event)
        for number, weights in enumerate(ARRIVALS[:12]):
            decision = matcher.apply(arrival := NewArrival(weights, id=number))
            guard.apply(RecordedArrival(arrival, decision.item, matcher.expert_move, decision.source, decision.reason))
            assert guard.booking(number) == matcher.booking(number)
        assert (guard.episode, guard.capacity, guard.room) == (matcher.episode, matcher.capacity, matcher.room)
        assert (guard.bank, guard.reward) == pytest.approx((matcher.bank, matcher.reward))
    assert (guard.episode, guard.capacity) == (5, [1, 0, 3, 1])


def test_a_guard_has_no_moves_of_its_own():
    with pytest.raises(ValueError, match="advice=Ellipsis is not a move"):
        Guard([1]).apply(NewArrival([1.0], expert=0))


@ENGINES
def test_an_episode_owns_its_capacity(trained, engine):
    matcher = Matcher.load(trained(), capacity=1, engine=engine)
    other = matcher.fresh()
    matcher._episode.capacity[0] = 0
    assert matcher.room == [0, 1, 1, 1]
    assert matcher.step([0.5, 0, 0, 0]).item is matcher.expert_move is None
    matcher.reset()
    assert matcher.capacity == other.capacity == matcher.problem.capacity.tolist() == [1, 1, 1, 1]
