"""The promise over a run of episodes, in all three modes and with capacities that change."""

import csv
import math
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from exact import ExactGuard
from helpers.engines import erratic, quarters
from helpers.training import TWO, assert_identical, at_step
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TINY, evaluated, metrics, refusal, run

from lomar import Guard, Matcher, read_table
from lomar.data.tables import write_table
from lomar.engines import COMPILED, TENSOR
from lomar.evaluation.scoring import Account, Scores
from lomar.experts import Heaviest
from lomar.matching import Promise
from lomar.matching.promise import DISPOSAL_MODES
from lomar.model import Model
from lomar.policies import PaperPolicy

CARRY = ("carry=2", "credit=0.5")


@st.composite
def runs(draw, disposal):
    """All numbers are multiples of 1/8 or 1/4, so that floats are exact."""
    n_items = draw(st.integers(1, 3))
    amount = st.integers(0, 24).map(lambda n: n / 4) if disposal == "budget" else st.integers(0, 3)
    capacity = st.lists(amount, min_size=n_items, max_size=n_items)
    setting = {
        "capacity": draw(capacity),
        "w_max": draw(st.lists(st.sampled_from([4, math.inf]), min_size=n_items, max_size=n_items)),
        "rho": draw(st.sampled_from([1, 0.875, 0.5, 0])),
        "slack": draw(st.sampled_from([0, 0, 0.5])),
        "disposal": disposal,
        "carry": draw(st.sampled_from([5, 1, 64, 0])),
        "credit": draw(st.sampled_from([0, 2, 8])),
    }
    weights, move = (
        st.tuples(*[st.integers(0, 16).map(lambda n: n / 4)] * n_items),
        st.sampled_from([*range(n_items), None]),
    )
    episode = st.tuples(st.lists(st.tuples(weights, move, move), max_size=6), st.none() | capacity)
    return setting, draw(st.lists(episode, min_size=2, max_size=5))


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
@pytest.mark.parametrize("disposal", DISPOSAL_MODES)
@settings(max_examples=60)
@given(data=st.data())
def test_a_guard_agrees_with_exact_arithmetic_and_keeps_both_promises(disposal, engine, data):
    setting, episodes = data.draw(runs(disposal))
    guard, exact, surplus = Guard(**setting, engine=engine), ExactGuard(**setting), 0
    rho, slack, carry, credit = (setting[key] for key in ("rho", "slack", "carry", "credit"))
    for number, (steps, capacity) in enumerate(episodes, 1):
        assert guard.bank == exact.bank
        for weights, advice, expert in steps:
            expert = expert if exact.possible(exact.theirs, weights, expert) else None
            decision = guard.step(weights, advice, expert)
            assert (decision.item, decision.margin) == exact.step(weights, advice, expert)
            assert surplus + guard.reward - rho * guard.expert_reward >= -number * slack - credit
            assert guard.reward >= rho * guard.expert_reward - slack - max(carry, credit)
        surplus += guard.reward - rho * guard.expert_reward
        guard.reset(capacity)
        exact.reset(capacity or setting["capacity"])


@pytest.mark.parametrize("disposal", DISPOSAL_MODES)
def test_matchers_and_batches_agree_with_exact_arithmetic_through_restarts(trained, disposal):
    rng, promise = np.random.default_rng(0), Promise(0.875, 0.25, disposal, 3, 1)
    instances = quarters(1, (9, 8, 4), capacity=2, w_max=4, budgets=disposal == "budget")
    instances.weights[[2, 5]] = 0
    instances = replace(instances, capacities=rng.integers(0, 4, (9, 4)) * (1.25 if disposal == "budget" else 1.0))
    policy = erratic(PaperPolicy, instances)
    policy.network[-1].bias.data += 2.5
    model = Model(Model.load(trained()).config, instances.problem, Heaviest(), policy)
    matchers = {engine: Matcher(model, model.problem, promise, engine=engine) for engine in ("compiled", "tensor")}

    def each(call):
        """The same on both engines, each started anew from its saved state."""
        for engine in matchers:
            matchers[engine].save_state("state")
            matchers[engine] = Matcher(model, model.problem, promise)
            matchers[engine].load_state("state")
        first, second = map(call, matchers.values())
        assert first == second
        return first

    exact, rewards, banks, sources = ExactGuard([2] * 4, [4] * 4, 0.875, 0.25, disposal, 3, 1), [], [], set()
    for episode, capacity in zip(instances.weights.tolist(), instances.capacities.tolist(), strict=True):
        each(lambda matcher, capacity=capacity: matcher.reset(capacity))
        exact.reset(capacity if disposal == "budget" else list(map(int, capacity)))
        for weights in episode if np.any(episode) else ():
            possible = [item for item in range(4) if exact.possible(exact.theirs, weights, item)]
            expert = max(possible, key=weights.__getitem__, default=None)
            decision = each(lambda matcher, weights=weights: matcher.step(weights))
            move = decision.item if decision.source == "policy" else exact.fallback(weights, expert)
            assert exact.step(weights, move, expert) == (decision.item, decision.margin)
            sources.add(decision.source)
        assert each(lambda matcher: (matcher.bank, matcher.reward)) == (exact.bank, exact.total(exact.ours))
        rewards.append(exact.total(exact.ours))
        banks.append(exact.bank)
    assert len(set(banks)) > 2
    assert {"policy", "expert"} <= sources

    for engine, cut in ((COMPILED, 9), (COMPILED, 2), (TENSOR, 4)):
        account = Account(policy, Heaviest(), replace(promise, credit=float(banks[0])), engine)
        scores = Scores.joined(account.play(instances[first : first + cut]) for first in range(0, 9, cut))
        assert (scores.reward.tolist(), scores.bank.tolist(), scores.violated.any()) == (rewards, banks, False)


def test_a_bank_that_was_never_earned_counts_as_a_violation(monkeypatch):
    instances = quarters(0, (30, 8, 3), w_max=4)
    policy = erratic(PaperPolicy, instances)
    policy.network[-1].bias.data += 99  # it never wants to match
    assert not Account(policy, Heaviest(), Promise(0.9, carry=2), COMPILED).play(instances).violated.any()
    monkeypatch.setattr(Promise, "next_bank", lambda self, *_: self.carry)
    assert Account(policy, Heaviest(), Promise(0.9, carry=2), COMPILED).play(instances).violated.any()


def test_a_run_with_carry_gains_says_so_and_serves_alike(trained, capsys):
    run("train", *TINY, *CARRY, "report=true", "hydra.run.dir=r")
    found, page = metrics("r")["test"], Path("r/report.html").read_text()
    assert found["lomar"]["avg"] > metrics(trained())["test"]["lomar"]["avg"]
    assert "not the paper" in capsys.readouterr().out
    assert all(
        words in page for words in ("not the paper", "running total", "one episode may fall short", "rho=1 slack=0")
    )
    assert evaluated("model=r") == evaluated("model=r", "engine=tensor") == found

    (credit,) = csv.DictReader(Path("r/credit.csv").read_text().splitlines())
    assert (credit["validation"], float(credit["kept"]) >= 0.95) == ("1", True)

    model = Model.load("r")
    test = model.settings.trial.dataset.build(object).test(range(21))
    write_table("log.csv", test.weights.numpy(), model.problem.names)
    capsys.readouterr()
    run("match", "r", "log.csv")
    gains = [float(row["gain"]) for row in csv.DictReader(capsys.readouterr().out.splitlines())]
    assert sum(gains) / 21 == pytest.approx(found["lomar"]["avg"])

    Matcher.load("r").save_state("state")
    with pytest.raises(ValueError, match="another carry"):
        Matcher.load("r", carry=3).load_state("state")
    assert "carry=-1" in refusal("train", *TINY, "carry=-1")


def test_training_meets_the_banks_and_resumes_with_them(trained, monkeypatch):
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            run("train", *TINY, *CARRY, "hydra.run.dir=r")
    banks = torch.load("r/last.ckpt")["progress"]["banks"]
    assert (len(banks), banks[0], max(banks)) == (11, 0.5, 2)
    run("train", "resume=r")
    assert_identical("r", trained(*CARRY))
    assert metrics(trained(*CARRY, *TWO))["start"] | {"added": 0} == metrics("r")["start"] | {"added": 0}


def test_the_stress_test_fills_the_bank_and_drains_it(trained, undrawn):
    run("stress", f"model={trained('rho=0')}", "rho=0.8", "carry=1.5", "stress.rounds=15", "hydra.run.dir=s")
    found = metrics("s")["stress"]["lomar"]
    banks = found["run"]["banks"]
    assert (banks[0], banks[-4], found["violations"]) == (0, 1.5, 0)
    assert banks[-1] < 0.5
    assert found["worst_vs_expert"] < 0.8 <= found["run"]["reward"] / found["run"]["expert_reward"]
    assert len(read_table("s/lomar_worst.csv").lengths) == len(banks) - 1
