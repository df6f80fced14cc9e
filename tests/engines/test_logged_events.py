"""A log's events in training and testing: they unfold as in serving, and nobody sees one before it happens."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import torch
from exact_events import ExactEvents, Request
from helpers.engines import erratic

from lomar.engines import COMPILED, TENSOR
from lomar.evaluation.scoring import Account
from lomar.experts import Expert, Greedy, Heaviest, Preference
from lomar.experts.base import earned
from lomar.matching import Edges, Problem, Promise, SparseInstances, best_move
from lomar.modes import optimum
from lomar.policies import BidPricePolicy, Following
from lomar.rules.greedy import play_from_a_threshold, threshold_rule

DAYS, ARRIVALS, ITEMS = 6, 40, 3
DAY = 20.0


def days_of(mode, seed=0, keep_running=False):
    """All numbers are dyadic. A cancellation comes after so many arrivals or, with durations, after so much time."""
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 0.5, 1, 2, 3, 4], (DAYS, ARRIVALS, ITEMS))
    edges = Edges.from_dense(weights)
    n_edges, n_arrivals = len(edges.item), DAYS * ARRIVALS
    edges = edges._replace(
        preference=rng.choice([0.0, 1, 2, 3, 4, 5], n_edges) * (1 + edges.item / 8) - edges.item / 64,
        must=1.0 * (rng.random(n_arrivals) < 0.15),
        cancelled=np.where(rng.random(n_arrivals) < 0.3, rng.choice([1.0, 2, 7, 50], n_arrivals), math.inf),
    )
    options = {"budgets": mode == "budget"}
    if mode == "returning":
        time = np.sort(rng.integers(0, 2 * DAY, (DAYS, ARRIVALS))) / 2 + DAY * np.arange(DAYS)[:, None]
        duration = rng.choice([1.0, 2, 6], n_edges)
        actual = np.where(rng.random(n_edges) < 0.3, np.nan, duration * rng.choice([0, 0.5, 1.5, 3], n_edges))
        edges = edges._replace(time=time.ravel(), duration=duration, actual_duration=actual)
        options = {"d_min": 1, "period": DAY * keep_running}
    capacity = np.array([1, 2, 3]) * (6 if mode == "budget" else 1)
    problem = Problem.of(ITEMS, capacity, 4, ARRIVALS, list("abc"), **options)
    return SparseInstances(problem, edges, torch.arange(DAYS))


def promise_for(mode, **terms):
    return Promise(0.75, 0, "none" if mode == "returning" else mode, **terms)


@pytest.mark.parametrize("mode", ["none", "free", "budget"])
def test_cancellations_unfold_as_in_exact_arithmetic(mode):
    days = days_of(mode)
    turns, _ = COMPILED.turns(Following(Heaviest()), Preference(), Promise(1, 3, mode), days)
    preferences = days.fields["preference"].numpy()
    for day, own in enumerate(turns.reshape(DAYS, ARRIVALS)):
        exact = ExactEvents(mode, days.problem.capacity.long().tolist(), 4, 0, rho=1, slack=3, carry=0)
        edges = days.edges.episodes([day])
        for t, turn in enumerate(own):
            for earlier in np.flatnonzero(np.arange(t) + edges.cancelled[:t] == t):
                exact.cancel(earlier)
            request = Request(list(map(Fraction, days.weights[day, t].tolist())), must=bool(edges.must[t]))
            able = [item for item in range(ITEMS) if exact.possible(exact.theirs, request, item)]
            able = [item for item in able if request.must or preferences[day, t, item] > 0]
            expert = max(able, key=preferences[day, t].__getitem__, default=None)
            move = exact.step(t, request, exact.heaviest(exact.ours, request), expert)
            assert [-1 if item is None else item for item in (move, expert)] == [turn["move"], turn["expert_move"]]
            assert turn["margin"] == exact.margin()
        for cancelled in np.flatnonzero(edges.cancelled < math.inf):
            exact.cancel(cancelled)
        kept = exact.total(exact.ours), exact.total(exact.theirs), exact.shortfall
        assert own[["reward", "expert_reward", "shortfall"]][-1].tolist() == kept
    assert (turns["cancelled"] & (turns["move"] != turns["expert_move"])).any()
    assert not turns["followed"].all()


def jobs_of(days, moves):
    """Each match's item, start, the time at which its place is really free, and what it earns in the end."""
    edges = days.edges
    chosen = np.flatnonzero(edges.item == moves[edges.arrival])
    begun, cancelled = edges.time[edges.arrival[chosen]], edges.cancelled[edges.arrival[chosen]]
    took = np.where(np.isnan(edges.actual_duration), edges.duration, edges.actual_duration)[chosen]
    return edges.item[chosen], begun, begun + np.minimum(took, cancelled), edges.weight[chosen] * np.isinf(cancelled)


def played_on(days, policy, expert, promise):
    last, turns = None, []
    for day in range(len(days)):
        last = COMPILED.play_on(policy, expert, promise, days[day : day + 1], last)
        turns.append(last.turns)
    return np.concatenate(turns)


@pytest.mark.parametrize("seed", range(5))
def test_no_place_is_given_away_while_a_job_really_runs_even_across_days(seed):
    days = days_of("returning", seed, keep_running=True)
    players = erratic(BidPricePolicy, days, seed), Preference(), promise_for("returning", carry=8 * (seed % 2))
    turns = played_on(days, *players)
    scores = Account(*players, COMPILED).play(days)
    for side, total in (("move", scores.reward), ("expert_move", scores.expert_reward)):
        item, begun, free, kept = jobs_of(days, turns[side])
        busy = np.tril((item == item[:, None]) & (free > begun[:, None]), -1).sum(1)
        assert (busy < days.problem.capacity.numpy()[item]).all()
        assert (free // DAY > begun // DAY).any()
        assert total.tolist() == np.bincount((begun // DAY).astype(int), kept).tolist()
    assert not scores.violated.any()
    assert (scores.reward <= optimum(days) + 1e-6).all()


def test_no_decision_depends_on_an_event_that_is_still_to_come():
    days = days_of("returning")[:1]
    edges = days.edges
    players = erratic(BidPricePolicy, days_of("returning")), Preference(), promise_for("returning")
    turns, _ = COMPILED.turns(*players, days)
    for t in range(5, ARRIVALS, 5):
        now = edges.time[t]
        took = np.where(np.isnan(edges.actual_duration), edges.duration, edges.actual_duration)
        other = edges._replace(
            cancelled=np.where(edges.time + edges.cancelled > now, now - edges.time + 0.25, edges.cancelled).clip(0.25),
            actual_duration=np.where(edges.time[edges.arrival] + took > now, took + 100, took),
        )
        again, _ = COMPILED.turns(*players, SparseInstances(days.problem, other, days.ids))
        shown = ["move", "expert_move", "margin"]
        assert again[shown][: t + 1].tolist() == turns[shown][: t + 1].tolist()
        assert again[-1]["reward"] != turns[-1]["reward"]


@pytest.mark.parametrize(("mode", "keep_running"), [("none", False), ("returning", False), ("returning", True)])
def test_rules_are_tuned_on_the_game_that_they_are_tested_on(mode, keep_running):
    days = days_of(mode, keep_running=keep_running)
    tested = Account.alone(Greedy(), "none").play(days).expert_reward.sum()
    assert earned(play_from_a_threshold, threshold_rule(0.0, DAYS), days, "none") == tested


def test_opt_knows_the_cancellations():
    edges = Edges.from_dense(np.array([[[5.0], [3.0], [1.0]]]))._replace(cancelled=np.array([9, math.inf, math.inf]))
    assert optimum(SparseInstances(Problem.of(1), edges, torch.arange(1))).tolist() == [3.0]


class Nearest(Expert):
    """`expert=preference` as a user would write it, with a memory that must be handed on."""

    def start(self, problem, ids):
        return problem.capacity.new_zeros(len(ids), 1)

    def remember(self, seen, memory):
        assert (memory == seen.t).all()
        return memory + 1

    def move(self, seen, memory):
        assert not {"cancelled", "actual_duration"} & seen.fields.keys()
        return best_move((seen.preferences + 9 * seen.must.unsqueeze(1)) * seen.allowed)


@pytest.mark.parametrize("mode", ["none", "budget", "returning", "round the clock"])
def test_a_users_expert_plays_the_same_game_as_its_built_in_twin(mode):
    keep_running = mode == "round the clock"
    mode = "returning" if keep_running else mode
    days = days_of(mode, keep_running=keep_running)
    promise = promise_for(mode, carry=4)
    ours, twins = (Account(Following(Greedy()), own, promise, COMPILED).play(days) for own in (Nearest(), Preference()))
    assert ours.expert_reward.tolist() == twins.expert_reward.tolist()
    assert ours.reward.tolist() == twins.reward.tolist()


def test_both_engines_follow_the_same_preferences():
    days = days_of("none")
    days = SparseInstances(days.problem, days.edges._replace(must=np.zeros(0), cancelled=np.zeros(0)), days.ids)
    players = Following(Greedy()), Preference(), promise_for("none")
    ours, theirs = (engine.turns(*players, engine.placed(days))[0] for engine in (COMPILED, TENSOR))
    assert ours[["move", "expert_move"]].tolist() == theirs[["move", "expert_move"]].tolist()
    assert TENSOR.placed(days).edges.preference.tolist() == days.edges.preference.tolist()


def test_a_broken_promise_still_shows_among_events(monkeypatch):
    days = days_of("none")
    promise = promise_for("none")
    turns, lengths = COMPILED.turns(Following(Greedy()), Preference(), promise, days)
    turns["reward"][ARRIVALS // 2] -= 100
    monkeypatch.setattr(type(COMPILED), "turns", lambda *_: (turns, lengths))
    scores = Account(None, Preference(), replace(promise, carry=0), COMPILED).play(days)
    assert scores.violated.tolist() == [True] + [False] * (DAYS - 1)
