"""Places that come back: the hedge against exact arithmetic, the bound, and the way from a log to a server."""

import copy
import itertools
import math
import random
from fractions import Fraction
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from helpers.serving import ask
from support import QUICK, evaluated, metrics, refusal, run

import lomar
import lomar.env
from lomar import Guard, Matcher, read_table
from lomar.data.traffic import Rentals
from lomar.matching import Edges, Problem, SparseInstances
from lomar.modes import optimum, schedule

RENTALS = ("dataset=rentals", "dataset.n_items=4", "dataset.n_arrivals=40", "dataset.days=40", "dataset.capacity=2")


class Exact:
    """The guard of docs/method.md in fractions, on a grid of whole times. `obvious` counts only places held now."""

    def __init__(self, capacity, w_max, d_min, rho, obvious=False):
        self.capacity, self.w_max, self.d_min, self.rho, self.obvious = capacity, w_max, d_min, Fraction(rho), obvious
        self.ours, self.theirs, self.reward, self.expert_reward = [], [], 0, 0  # the lists hold (item, end)

    def held(self, ledger, item, time):
        return sum(own == item and end > time for own, end in ledger)

    def can(self, ledger, weights, item, time):
        return item is None or (weights[item] > 0 and self.held(ledger, item, time) < self.capacity[item])

    def jobs(self, ours, item, now):
        theirs = list(self.theirs)
        for time in range(now, now + 1 if self.obvious else max([now, *(end for _, end in ours)])):
            while self.held(ours, item, time) > self.held(theirs, item, time):
                theirs.append((item, time + self.d_min[item]))
        return len(theirs) - len(self.theirs)

    def step(self, weights, advice, expert, time, durations):
        def after(ledger, move):
            return ledger if move is None else [*ledger, (move, time + durations[move])]

        def gain(move):
            return 0 if move is None else weights[move]

        self.theirs, self.expert_reward = after(self.theirs, expert), self.expert_reward + gain(expert)
        hedge = sum(self.jobs(after(self.ours, advice), item, time) * w for item, w in enumerate(self.w_max))
        safe = self.reward + gain(advice) >= self.rho * (self.expert_reward + hedge)
        move = advice if safe and self.can(self.ours, weights, advice, time) else expert
        move = move if self.can(self.ours, weights, move, time) else None
        self.ours, self.reward = after(self.ours, move), self.reward + gain(move)
        return move


def episode(seed, n_items, obvious=False):
    """The exact guard and its steps. The advice likes long jobs, and the expert short ones that pay well."""
    rng, time = random.Random(seed), 0
    capacity, d_min = ([rng.randint(1, 3) for _ in range(n_items)] for _ in range(2))
    exact = Exact(capacity, [4] * n_items, d_min, rng.choice([0.25, 0.5, 0.75, 1]), obvious)
    for _ in range(40):
        time += rng.randint(0, 2)
        weights = [rng.choice([0, 1, 4, 4]) if item < 3 or rng.random() < 0.1 else 0 for item in range(n_items)]
        durations = [least + rng.choice([0, 0, 0, 1, 25]) for least in d_min]
        short = [u for u in range(n_items) if exact.can(exact.theirs, weights, u, time) and durations[u] < 9]
        expert = max(short, key=weights.__getitem__, default=None)
        advice = rng.choice([max(range(n_items), key=durations.__getitem__), expert, None])
        yield exact, (weights, advice, expert, time, durations), exact.step(weights, advice, expert, time, durations)


def test_the_guard_decides_as_exact_arithmetic_does():
    overruled = 0
    for seed in range(150):
        guard = None
        for exact, step, move in episode(seed, 1 + seed % 3):
            guard = guard or Guard(exact.capacity, 4, float(exact.rho), d_min=exact.d_min)
            decision = guard.step(*step)
            assert (decision.item, guard.reward) == (move, exact.reward)
            assert exact.reward >= exact.rho * exact.expert_reward
            overruled += decision.source != "policy"
    assert overruled > 500


def crowded_episode(seed):
    """A guard of two items with many places, and then each step with its exact move and the margin that it leaves."""
    rng, time = random.Random(seed), 0
    exact = Exact([rng.randint(12, 30), rng.randint(6, 30)], [4, 4], [rng.randint(1, 3), 2], rng.choice([0.5, 0.75]))
    exact.reward = slack = rng.choice([0, 60, 300])
    yield Guard(exact.capacity, 4, float(exact.rho), slack, d_min=exact.d_min)
    for _ in range(200):
        time += rng.random() < 0.15
        weights, durations = [rng.choice([1, 4, 4]) for _ in "ab"], [own + rng.randint(0, 7) for own in exact.d_min]
        expert = rng.choice([None, *(u for u in (0, 0, 1, 1) if exact.can(exact.theirs, weights, u, time))])
        advice = rng.choice([durations.index(max(durations)), expert, expert, None])
        move = exact.step(weights, advice, expert, time, durations)
        hedge = 4 * sum(exact.jobs(exact.ours, item, time) for item in (0, 1))
        yield (weights, advice, expert, time, durations), move, exact.reward - exact.rho * (exact.expert_reward + hedge)


def test_with_many_places_bounds_stand_in_for_the_hedge_and_change_no_decision():
    by_bounds = overruled = 0
    for seed in range(12):
        guard, *steps = crowded_episode(seed)
        for number, (step, move, margin) in enumerate(steps):
            decision = guard.step(*step)
            assert decision.item == move
            assert 0 <= decision.margin <= margin == guard.margin
            by_bounds += decision.margin < margin
            overruled += decision.source != "policy" and number > 50
    assert min(by_bounds, overruled) > 50


def test_a_job_that_never_ends_is_hedged_among_many_places():
    guard = Guard([40], 4, 0.5, slack=20, d_min=math.inf, until=30)
    taken = [guard.step([1], 0, None, time=0, duration=math.inf).item == 0 for _ in range(40)]
    assert sum(taken) == 20  # each earns 1, and ties up 2


def test_a_saved_state_keeps_its_bounds(log):
    model = lomar.train("log.csv", "items.csv", "r", rho=0.8, max_steps=1, report=False, verbose=False).model
    steady, restored = (Matcher.load(model, capacity=40, slack=3000) for _ in range(2))
    rng, loose = np.random.default_rng(0), 0
    for time in np.linspace(0, 8, 300).tolist():
        arrival = {"weights": rng.uniform(5, 50, 3), "time": time, "duration": rng.uniform(1, 4)}
        restored.restore(state := copy.deepcopy(restored.state()))
        assert restored.step(**arrival) == steady.step(**arrival)
        loose += "loose" in state
    assert loose > 100


def test_with_hedges_out_of_date_nothing_is_overbooked_and_the_promise_holds():
    for seed in range(15):
        guard, ours = None, []
        for exact, (weights, advice, expert, time, durations), _ in episode(seed, 20):
            guard = guard or Guard(exact.capacity, 4, float(exact.rho), d_min=exact.d_min)
            if (item := guard.step(weights, advice, expert, time, durations).item) is not None:
                assert exact.can(ours, weights, item, time)
                ours.append((item, time + durations[item]))
            assert guard.reward >= exact.rho * exact.expert_reward


def test_the_obvious_hedge_breaks_the_promise():
    steps = (exact for seed in range(150) for exact, *_ in episode(seed, 1 + seed % 3, obvious=True))
    assert any(exact.reward < exact.rho * exact.expert_reward for exact in steps)


@pytest.mark.parametrize(("duration", "until"), [(math.inf, math.inf), (50.0, 30.0)])
def test_places_that_do_not_come_back_in_time_are_the_papers(duration, until):
    rng = np.random.default_rng(0)
    for _ in range(20):
        plain, timed = Guard([1, 2, 3], 4, 0.6), Guard([1, 2, 3], 4, 0.6, d_min=duration, until=until)
        room = [1, 2, 3]
        for time, weights in enumerate(rng.integers(5, size=(30, 3)).tolist()):
            expert = next((item for item in range(3) if weights[item] > 3 and room[item]), None)
            room, advice = [own - (item == expert) for item, own in enumerate(room)], int(rng.integers(3))
            assert timed.step(weights, advice, expert, time, duration) == plain.step(weights, advice, expert)


def test_without_d_min_the_guard_assumes_the_worst_and_very_many_jobs_are_still_counted():
    assert Guard([1], 1, 0.5, slack=1e6).step([1], 0, None, time=0, duration=2).item is None
    for slack, item in ((2400, None), (2600, 0)):
        assert Guard([1], 1, 0.5, slack, d_min=1).step([1], 0, None, time=0, duration=5000).item == item


@pytest.mark.parametrize(
    ("time", "duration", "cause"),
    [
        (5, 0.5, "below its d_min"),
        (None, 2, "needs a time"),
        (2, 2, "before the last arrival's"),
        (5, None, "needs a duration"),
        (5, math.nan, "needs a duration"),
        (5, [1, 2], "in the form of the weights"),
        (5, {"b": 2}, "needs a duration"),
    ],
)
def test_a_bad_arrival_changes_nothing(time, duration, cause):
    guard = Guard([1], 4, 0, d_min=1, item_names=["a"])
    guard.step([1], 0, 0, time=3, duration=1)
    with pytest.raises(ValueError, match=cause):
        guard.step([1], 0, 0, time=time, duration=duration)
    with pytest.raises(ValueError, match="impossible"):
        guard.step([1], 0, 0, time=3.5, duration=1)
    assert (guard.step([2], 0, 0, time=4, duration={"a": 9}).item, guard.reward) == (0, 3)
    guard.reset()  # every place is free again
    assert guard.step([2], 0, 0, time=0, duration=1).item == 0


@pytest.mark.parametrize("settings", [{"disposal": "free"}, {"disposal": "budget"}, {"engine": "tensor"}])
def test_other_modes_and_the_tensor_engine_are_refused(settings):
    with pytest.raises(ValueError, match="come back"):
        Guard([1], d_min=1, **settings)


def test_the_bound_is_the_best_schedule_of_one_item_and_the_cheap_one_lies_a_little_above(monkeypatch):
    rng = np.random.default_rng(0)
    time, duration, weight = np.sort(rng.integers(8, size=9)), rng.integers(1, 4, 9), rng.uniform(1, 2, 9)
    edges = Edges.of([9], np.arange(9), np.zeros(9), weight)._replace(time=time * 1.0, duration=duration * 1.0)
    holds = (time[:, None] <= np.arange(8)) & (np.arange(8) < (time + duration)[:, None])
    best = max(taken @ weight for taken in itertools.product([0, 1], repeat=9) if (taken @ holds <= 2).all())
    assert optimum(SparseInstances(Problem.of(1, 2, d_min=1), edges, torch.arange(1))) == pytest.approx(best)

    day = Rentals(6, 200, 3, days=3).test([0])
    programme = optimum(day)
    monkeypatch.setattr(schedule, "MOST_EDGES", 0)
    assert programme <= optimum(day) < 1.03 * programme


@pytest.fixture
def log():
    table = Rentals(3, 30, 2, days=14).table
    edges, arrival = table.edges, table.edges.arrival
    days = np.arange(14).repeat(edges.lengths)[arrival]
    rows = {"episode": days, "arrival": arrival, "time": edges.time[arrival], "item": np.take(list("abc"), edges.item)}
    pd.DataFrame(rows | {"weight": edges.weight, "duration": edges.duration}).to_csv("log.csv", index=False)
    daily = (f"{day},{item},{1 + (day + ord(item)) % 2},60,1\n" for day in range(14) for item in "abc")
    Path("items.csv").write_text("episode,item,capacity,w_max,d_min\n" + "".join(daily))
    return pd.read_csv("log.csv", float_precision="round_trip")


def test_a_log_is_trained_on_refitted_and_served_as_it_is_decided_in_a_batch(log, capsys):
    settings = {"expert": "best", "rho": 0.5, "carry": 200.0, "credit": 200.0, "max_steps": 2, "verbose": False}
    trained = lomar.train("log.csv", "items.csv", "r", **settings)
    assert list(trained.metrics["test"]["baselines"]) == ["greedy", "time_prices", "load_prices"]
    assert "OPT (LP bound)" in repr(trained)
    assert (np.diff(pd.read_csv("r/filling.csv").query("group == 0")["ours"]) < 0).any()
    model = lomar.refit(trained, "log.csv", "items.csv", "again", verbose=False).model
    capsys.readouterr()
    run("match", model, "log.csv", "--items", "items.csv")
    expected = [row.split(",")[2] or None for row in capsys.readouterr().out.split()[1:]]

    found, matcher = [], None
    for day, rows in log.groupby("episode"):
        capacity = {item: 1 + (day + ord(item)) % 2 for item in "abc"}
        matcher.reset(capacity) if matcher else (matcher := Matcher.load(model, capacity=capacity))
        for _, own in rows.groupby("arrival"):
            matcher.restore(copy.deepcopy(matcher.state()))
            weights, durations = (dict(zip(own["item"], own[name], strict=True)) for name in ("weight", "duration"))
            found.append(matcher.step(weights, time=own["time"].iloc[0], duration=durations).name)
    assert found == expected
    assert sum(map(bool, found)) > 14 * 6  # more than a day has places


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: log.drop(columns="time"), "a duration needs a time"),
        (lambda log: log.assign(duration=log["duration"].mask(log.index == 3)), "line 5: the duration is empty"),
        (lambda log: log.assign(duration=log["duration"].mask(log.index == 3, 0.5)), "line 5: .* below d_min=1"),
        (lambda log: pd.concat([log, log[:1].assign(duration=9)]), "two durations"),
    ],
)
def test_a_bad_log_is_refused(log, change, cause):
    change(log).to_csv("bad.csv", index=False)
    with pytest.raises(ValueError, match=cause):
        read_table("bad.csv", "items.csv")


def test_durations_may_be_time_spans_or_left_out(log):
    spans = log.assign(duration=pd.to_timedelta(log["duration"], "h"))
    assert (read_table(spans, time_unit="h").edges.duration == read_table(log).edges.duration).all()
    assert not len(read_table(log, columns={"duration": "none"}).edges.duration)


@pytest.mark.parametrize(
    "setting", ["disposal=free", "disposal=budget", "engine=tensor", "expert=prices", "policy=paper"]
)
def test_what_does_not_go_with_durations_is_refused(setting):
    assert "come back" in refusal("train", *QUICK, *RENTALS, setting, "hydra.run.dir=r")


def test_a_run_without_d_min_says_what_that_costs(log):
    trained = lomar.train("log.csv", out="r", capacity=2, w_max=60, max_steps=1, report=False, verbose=False)
    assert "Without d_min" in repr(trained)


def test_rents_beat_greedy_and_the_stress_search_breaks_no_promise():
    run("train", *QUICK, *RENTALS, "dataset.n_arrivals=120", "rho=0", "hydra.run.dir=r")
    test = metrics("r")["test"]
    assert min(test["lomar"]["avg"], test["baselines"]["load_prices"]["avg"]) > 1.05 * test["expert"]["avg"]
    run("stress", "model=r", "rho=0.8", "stress.rounds=15", "stress.window=30", "report=false", "hydra.run.dir=s")
    found = metrics("s")["stress"]
    assert found["policy"]["worst_vs_expert"] < 0.8 <= found["lomar"]["worst_vs_expert"]
    assert found["lomar"]["violations"] == 0
    again = evaluated("model=r", "dataset=table", "dataset.path=s/policy_worst.csv")
    assert again["policy"]["worst_vs_expert"] == pytest.approx(found["policy"]["worst_vs_expert"])


def test_an_agent_sees_durations_and_what_is_safe():
    env = gymnasium.make("lomar/Matching-v0", dataset="rentals", n_items=4, n_arrivals=60, days=5, rho=0.5)
    (observation, info), over, sources, rooms = env.reset(seed=0), False, set(), []
    while not over:
        assert ((observation["durations"] >= 1) == (observation["weights"] > 0)).all()
        action, safe = env.action_space.sample(observation["action_mask"]), observation["safe"]
        observation, _, over, _, info = env.step(action)
        assert (info["source"] == "policy") == safe[action]
        assert info["reward"] >= info["floor"]
        sources.add(info["source"])
        rooms.append(observation["room"].sum())
    assert len(sources) > 1
    assert (np.diff(rooms) > 0).any()


def test_the_journal_keeps_durations_and_the_export_gives_them_back(log):
    trained = lomar.train("log.csv", "items.csv", "r", rho=0, max_steps=1, report=False, verbose=False)
    day, requests = log[log["episode"] == 0], []
    for number, (_, own) in enumerate(day.groupby("arrival")):
        weights, durations = (dict(zip(own["item"], own[name], strict=True)) for name in ("weight", "duration"))
        durations = durations if number % 2 else [durations.get(name) for name in "abc"]
        requests.append({"weights": weights, "time": own["time"].iloc[0], "duration": durations})
    matcher = Matcher.load(trained.model)
    assert "needs a duration" in ask(matcher, requests[0] | {"duration": None})[0]["error"]
    assert [ask(matcher, request)[0] for request in requests] == ask(matcher.fresh(), *requests, state=None)

    run("export", "state", "-o", "out")
    exported, first = read_table("out/log.parquet", "out/items.parquet"), read_table(day)
    for column in ("time", "weight", "duration"):
        assert sorted(getattr(exported.edges, column)) == sorted(getattr(first.edges, column))
    assert set(pd.read_parquet("out/items.parquet")["d_min"]) == {1}

    matcher = Matcher.load(trained.model, capacity=1)
    assert matcher.step({"a": 60}, time=0, duration=1).name == "a"
    assert matcher.room[matcher.item_names.index("a")] == 0
    matcher.step({}, time=1, duration=1)
    assert matcher.room == [1, 1, 1]


def test_a_problem_keeps_its_end_when_it_is_changed_or_stored():
    problem = Problem.of(2, d_min=1, until=0.0)
    assert problem.changed(capacity=3).until == Problem.of(**problem.plain()).until == 0.0
    assert "until" not in Problem.of(2, d_min=1).plain()  # so that a model keeps its id
