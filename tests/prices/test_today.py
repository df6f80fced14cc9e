"""Reading the day, and what the default policy and `resolve` make of it."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from support import instances_of, score, score_expert, turns_of

from lomar.data.traffic import Ads
from lomar.engines import COMPILED, TENSOR
from lomar.experts import DualDescent, Greedy, Resolve
from lomar.experts.usual_day import UsualDay
from lomar.matching import Promise
from lomar.matching.shifts import SHIFTS, Shift
from lomar.modes import optimum
from lomar.modes.ledgers import NoDisposal
from lomar.policies import BidPricePolicy, Following
from lomar.prices.parameters import READING


@cache
def world():
    dataset, policy, resolve, descent = Ads(8, 1500, 3, days=24), BidPricePolicy(), Resolve(), DualDescent()
    policy.fit(sample := dataset.sample(0))
    for expert in (resolve, descent):
        expert.fit(lambda: sample, "none")
    return dataset, policy, resolve, descent


def shifted(shift):
    return shift.of(world()[0].test(range(3)), np.random.default_rng(0))


def reading_at(share, usual, day):
    ledger, memory = NoDisposal.empty(day.problem, 1), usual.start(day.problem, 1)
    for t in range(int(share * day.weights.shape[1])):
        memory = usual.remember(ledger.observe(t, day.weights[:, t], day.progress[:, t]), memory)
    return usual.reading(memory, day.problem)


@pytest.mark.parametrize("shift", [Shift(), Shift(traffic=0.4), Shift(level=0.6), Shift(traffic=2, level=1.3)])
def test_traffic_and_level_are_known_after_a_third_of_the_day(shift):
    day = shifted(shift)[:1]
    today = reading_at(1 / 3, world()[1].usual, day)
    assert today.horizon.item() == pytest.approx(day.edges.lengths[0], rel=0.12)
    assert today.log_level.exp().item() == pytest.approx(shift.level, rel=0.08)


@pytest.mark.parametrize("share", [0.2, 0.6])
def test_a_rush_in_the_quiet_hours_is_not_read_as_a_huge_day(share):
    day = Ads(8, 1500, 3, days=24, shift="early").test([0])
    assert np.mean(day.edges.progress < READING.dawn) > 0.3
    assert reading_at(share, world()[1].usual, day).horizon.item() == pytest.approx(1500, rel=0.05)


def test_a_day_that_is_really_huge_is_read_so():
    day = shifted(Shift(traffic=20))[:1]
    assert reading_at(0.03, world()[1].usual, day).horizon.item() == pytest.approx(day.edges.lengths[0], rel=0.3)


def test_a_change_at_noon_is_noticed():
    today = reading_at(0.8, world()[1].usual, shifted(Shift(level=0.5, begins=0.5))[:1])
    assert today.log_level.exp().item() == pytest.approx(0.5, rel=0.12)


def test_each_item_gets_its_own_level():
    day, factors = world()[0].test([0]).to("cpu"), torch.tensor([0.5, 1, 1, 1.6, 1, 0.7, 1, 1])
    today = reading_at(0.6, world()[1].usual, replace(day, weights=day.weights * factors))
    assert (today.log_level.exp() * today.item_levels[0]).tolist() == pytest.approx(factors.tolist(), rel=0.15)


def test_days_that_are_all_alike_are_read_as_usual_ones():
    rng, usual = np.random.default_rng(0), UsualDay()
    usual.fit(instances_of(rng.random((300, 60, 4)), item_names=list("abcd")), by_item=True)
    days = instances_of(rng.random((50, 60, 4)), item_names=list("abcd"))
    ledger, memory = NoDisposal.empty(days.problem, 50), usual.start(days.problem, 50)
    for t in range(60):
        memory = usual.remember(ledger.observe(t, days.weights[:, t]), memory)
    today = usual.reading(memory, days.problem)
    assert (today.log_level.exp().unsqueeze(1) * today.item_levels - 1).abs().median() < 0.003
    assert (today.horizon == 60).all()


def test_an_edges_own_noise_is_found_when_wide_arrivals_vary_most():
    rng, usual, wide = np.random.default_rng(0), UsualDay(), np.arange(60)[:, None] % 2
    logs = rng.normal(0, 0.1 + wide, (300, 60, 1)) + rng.normal(0, 0.1, (300, 60, 8))
    usual.fit(instances_of(np.exp(logs) * (np.arange(8) < 2 + 6 * wide), item_names=list("abcdefgh")), by_item=True)
    assert usual.compiled().spreads.edge == pytest.approx(0.1**2, rel=0.25)


@pytest.mark.parametrize("name", [name for name in SHIFTS if name != "early"])
def test_the_start_and_resolve_stay_near_the_optimum_where_dual_descent_does_not(name):
    (_, policy, resolve, descent), days, promise = world(), shifted(SHIFTS[name]), Promise(0)
    best = optimum(days).sum()
    ours = score(policy, Greedy(), promise, days, engine=COMPILED).reward.sum() / best
    resolved, descended = (
        score_expert(rule, promise, days, engine=COMPILED).sum() / best for rule in (resolve, descent)
    )
    assert min(ours, resolved) > max(0.955, descended)


@pytest.mark.parametrize("disposal", ["none", "free"])
@pytest.mark.parametrize("adviser", ["policy", "rule"])
def test_both_engines_read_a_shifted_day_alike(adviser, disposal):
    _, policy, resolve, descent = world()
    day = shifted(Shift(traffic=0.1, level=0.5, spread=0.5, lean=1.5))[:2]
    played = policy if adviser == "policy" else Following(descent), resolve, Promise(0.3, 0, disposal)
    for episode in (day[:1], day[1:]):
        ours, theirs = (turns_of(*played, episode, engine)[0] for engine in (COMPILED, TENSOR))
        for field in ("move", "expert_move", "followed", "choice"):
            assert (ours[field] == theirs[field]).all(), field
        assert (ours["move"] != ours["expert_move"]).any()


def test_following_a_rule_without_a_guard_is_playing_it():
    (_, _, resolve, _), days = world(), shifted(Shift(level=0.7))
    followed = score(Following(resolve), Greedy(), Promise(0), days, engine=COMPILED).reward
    assert (followed == score_expert(resolve, Promise(0), days, engine=COMPILED)).all()


def test_resolve_prices_a_new_item_as_a_typical_one():
    fitted = world()[2]
    resolve = copy.deepcopy(fitted)
    resolve.take_items(torch.tensor([*range(8), 3]))
    assert resolve.prices[8] == fitted.prices[3]
    assert (resolve.steps[8], resolve.steps[3]) == (0, fitted.steps[3])
    assert (resolve.item == fitted.item).all()
