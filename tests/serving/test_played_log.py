"""A log with events, played to a real server that is killed again and again, and judged by our own bookkeeping."""

import contextlib
import heapq
import itertools
import math
import random
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.jobs import QUICK as QUICKLY
from helpers.serving import call, free_port, rows, server
from support import QUICK, run

import lomar
from lomar import Matcher
from lomar.data.public.taxi import Taxi

ROLES = {name: name for name in ("preference", "must", "cancelled", "actual_duration")}
SIDES = OURS, THEIRS = "time", "expert_time"  # by the keys that their ends have in a request
STREAM = "/streams/fleet"


def with_events(trips, rng):
    """The rule takes whoever is back soonest, and turns the cheapest third away unless they must be served."""
    trip = trips.groupby(["episode", "arrival"], sort=False).ngroup().to_numpy()
    count = trip.max() + 1
    must = (rng.random(count) < 0.1)[trip]
    is_wanted = must | (trips.weight > trips.weight.quantile(1 / 3))
    delay = np.where(rng.random(count) < 0.15, rng.integers(1, 300, count), np.nan)
    return trips.assign(
        preference=np.where(is_wanted, 10_000 - trips.duration - pd.factorize(trips["item"])[0] / 100, 0),
        must=must,
        cancelled=trips.time + delay[trip],
        actual_duration=np.ceil(trips.duration * rng.uniform(0.7, 1.3, count)[trip]),
    )


class UnsteadyClient:
    """It loses some answers, sends old events again, and now and then kills the server before it retries."""

    def __init__(self, model, running, kill_every):
        self.port, self._rng, self._sent = free_port(), random.Random(0), itertools.count(1)
        self._model, self._running, self._kill_every = model, running, kill_every
        self._events, self.kills = [], 0
        running.enter_context(server(model, self.port))

    def ask(self, path, body=None):
        status, answer = call(self.port, STREAM + path, body)
        assert status == 200, (path, body, answer)
        return answer

    def send(self, path, body):
        answer = self.ask(path, body)
        if is_killed := next(self._sent) % self._kill_every == 0:
            self._running.close()
            self._running.enter_context(server(self._model, self.port))
            self.kills += 1
        if is_killed or self._rng.random() < 0.1:
            assert self.ask(path, body) == answer
        if "event_id" in body:
            self._events.append((path, body, answer))
        if self._events and (is_killed or self._rng.random() < 0.1):
            path, body, first = self._rng.choice(self._events[-20:])
            assert self.ask(path, body) == first
        return answer


class Day:
    """Who is really busy and what was really earned, on our side and on that of the rule."""

    def __init__(self, client, places):
        self._client, self._places = client, places
        self._ends = {side: {item: {} for item in places} for side in SIDES}  # by id
        self._due, self._order = [], itertools.count()
        self._open_ended = set()
        self.earned = dict.fromkeys(SIDES, 0.0)
        self.changes = 0

    def room(self, side, item, now):
        return self._places[item] - sum(end > now for end in self._ends[side][item].values())

    def arrive(self, key, edges):
        now, must, cancelled = edges[0].time, edges[0].must, edges[0].cancelled
        self.tell_until(now)
        request = {name: {edge.item: getattr(edge, name) for edge in edges} for name in ("duration", "preference")}
        request |= {"id": key, "weights": {edge.item: edge.weight for edge in edges}, "time": now, "must": must}
        answer = self._client.send("/arrivals", request)

        free = {side: [edge for edge in edges if self.room(side, edge.item, now)] for side in SIDES}
        ours = next((edge for edge in free[OURS] if edge.item == answer["name"]), None)
        assert (ours is None) == (answer["name"] is None), "it went to someone who is busy"
        assert ours or not (must and free[OURS])
        theirs = max((edge for edge in free[THEIRS] if edge.preference > 0), key=lambda e: e.preference, default=None)
        jobs = {side: edge for side, edge in zip(SIDES, (ours, theirs), strict=True) if edge}
        for side, edge in jobs.items():
            self._ends[side][edge.item][key] = now + edge.actual_duration
            self.earned[side] += edge.weight
        self._check(answer)

        if not math.isnan(cancelled):
            heapq.heappush(self._due, (cancelled, next(self._order), self._cancel, key, jobs))
        elif jobs:
            first_news = min(min(edge.duration, edge.actual_duration) for edge in jobs.values())
            for lasts in {first_news, *(edge.actual_duration for edge in jobs.values())}:
                heapq.heappush(self._due, (now + lasts, next(self._order), self._end, key, jobs))

    def tell_until(self, now):
        while self._due and self._due[0][0] <= now:
            time, _, tell, key, jobs = heapq.heappop(self._due)
            self._check(tell(key, jobs, time))
            self.changes += 1

    def _cancel(self, key, jobs, time):
        for side, edge in jobs.items():
            del self._ends[side][edge.item][key]
            self.earned[side] -= edge.weight
        return self._client.send(f"/arrivals/{key}/cancel", {"time": time})

    def _end(self, key, jobs, time):
        """Nobody knows the end of a job that is still under way."""
        ends = {side: self._ends[side][edge.item][key] for side, edge in jobs.items()}
        known = {side: end if end <= time else "inf" for side, end in ends.items()}
        (self._open_ended.add if "inf" in known.values() else self._open_ended.discard)(key)
        return self._client.send(f"/arrivals/{key}/end", known | {"event_id": f"{key} at {time}"})

    def _check(self, answer):
        assert [answer["reward"], answer["expert_reward"]] == pytest.approx(list(self.earned.values()), abs=1e-6)
        if answer["shortfall"] is None:  # it has no bound
            assert self._open_ended
        else:
            assert answer["reward"] >= answer["floor"] - answer["shortfall"] - 1e-6


def play(model, log, capsys, kill_every):
    """Return the totals of the log's days, and the number of kills."""
    matcher = Matcher.load(model)
    places = dict(zip(matcher.item_names, matcher.capacity, strict=True))
    days = []
    with contextlib.ExitStack() as running:
        client = UnsteadyClient(model, running, kill_every)
        for number, (_, trips) in enumerate(log.groupby("episode", sort=False)):
            days.append(day := Day(client, places))
            for arrival, edges in itertools.groupby(trips.itertuples(), lambda edge: edge.arrival):
                day.arrive(f"{number}-{arrival}", edges := list(edges))
                room = {item["name"]: item["room"] for item in client.ask("/room")["items"]}
                assert room == {item: day.room(OURS, item, edges[0].time) for item in places}
            day.tell_until(math.inf)
            client.send("/reset", {"id": number})
        totals = client.ask("/episodes")["episodes"][::-1]
    for day, own in zip(days, totals, strict=True):
        assert [own["reward"], own["expert_reward"]] == pytest.approx(list(day.earned.values()))
    assert rows("state/journal.sqlite", "SELECT count(*) FROM events") == [(sum(day.changes for day in days),)]
    assert sum(own["arrivals"] for own in totals) == len(log[["episode", "arrival"]].drop_duplicates())

    run("export", "state", "-o", "export")
    words = shlex.split(capsys.readouterr().out.rpartition("Train with: lomar train")[2])
    run("train", *words, *QUICK, "batch_size=2", "trainer.max_steps=2", "hydra.run.dir=next")
    run("match", "next", "export/log.parquet")
    again = re.findall(r"expert's reward ([\d.]+), floor", capsys.readouterr().err)[-1]
    assert float(again) == pytest.approx(sum(day.earned[THEIRS] for day in days))
    return totals, client.kills


def trained_on(log, items, carry):
    settings = {"columns": ROLES, "expert": "preference", "rho": 0.8, "carry": carry} | QUICKLY
    return lomar.train(log, items, Path("model"), **settings).folder


def test_an_invented_log(capsys):
    rng = np.random.default_rng(0)
    trips = [
        {"episode": day, "arrival": arrival, "time": time, "item": f"cab {cab}"}
        | {"weight": rng.integers(2, 30) / 2, "duration": 60.0 * rng.integers(10, 25)}
        for day in range(8)
        for arrival, time in enumerate(np.sort(60.0 * rng.integers(0, 120, 40)))
        for cab in rng.choice(4, 2, replace=False)
    ]
    log = with_events(pd.DataFrame(trips), rng)
    items = pd.DataFrame(
        {"item": [f"cab {cab}" for cab in range(4)], "capacity": [1, 2, 1, 1], "w_max": 15, "d_min": 600}
    )
    totals, kills = play(trained_on(log[log.episode >= 4], items, 50), log[log.episode < 4], capsys, kill_every=137)
    assert kills >= 2
    assert any(own["reward"] != own["expert_reward"] for own in totals)


@pytest.mark.slow
def test_the_first_days_of_real_trips(real_data, capsys):
    fleet = Taxi(str(real_data), returning=True)
    problem, edges = fleet.problem, fleet.table.edges.episodes(range(7))
    trips = {
        "episode": np.arange(7).repeat(edges.lengths)[edges.arrival],
        "arrival": edges.position[edges.arrival],
        "time": edges.time[edges.arrival],
        "item": np.array(problem.names)[edges.item],
    }
    log = with_events(
        pd.DataFrame(trips).assign(weight=edges.weight, duration=edges.duration), np.random.default_rng(1)
    )
    items = pd.DataFrame({"item": problem.names} | {field.name: own for field, own in problem.numpy().fields.items()})
    _, kills = play(trained_on(log[log.episode >= 3], items, 2300), log[log.episode < 3], capsys, kill_every=499)
    assert kills >= 5
