"""The bound, the prices and the value table for bundles, against cases that can be worked out by hand."""

import numpy as np
import pytest
import torch

from lomar.engines import COMPILED
from lomar.evaluation.scoring import Account
from lomar.experts import Greedy
from lomar.experts.best import fitted_baselines
from lomar.matching import Edges, Problem, Promise, SparseInstances
from lomar.modes import optimum
from lomar.policies import BidPricePolicy
from lomar.prices.bundle_values import fit_bundle_values

TICKETS = {"a": {"A": 1}, "b": {"B": 1}, "through": {"A": 1, "B": 1}, "group": {"A": 3}}


def days_of(days, capacity, bundles=TICKETS):
    """A day is a list of (bundle, weight), one for each arrival."""
    problem = Problem.of(2, capacity, 100, len(days[0]), ["A", "B"], bundles=bundles)
    names, weights = zip(*(arrival for day in days for arrival in day), strict=True)
    chosen = np.array([list(bundles).index(name) for name in names])
    edges = Edges.of(list(map(len, days)), np.arange(len(chosen)), chosen, np.array(weights, float))
    return SparseInstances(problem, edges, torch.arange(len(days)))


def test_the_bound_may_take_a_part_of_a_bundle():
    days = days_of([[("through", 9), ("a", 5), ("b", 5)], [("group", 30), ("a", 5), ("b", 1)]], [1, 1])
    assert optimum(days).tolist() == pytest.approx([10, 30 / 3 + 1])


def test_the_table_knows_that_room_is_worth_nothing_until_a_bundle_fits():
    """Each day ends with a group that pays 12 for three places. A day's edges are counted as if they came at random."""
    days = days_of([[("b", 1), ("group", 12)]] * 400, [4, 1])
    table = fit_bundle_values(days.problem.numpy(), days.edges, np.array([[4.0, 1.0]]), 2, np.zeros(2))
    assert table.cells[0, 1:5].tolist() == pytest.approx([0, 0, *[12 * (1 - np.exp(-1))] * 2], abs=0.02)


def test_the_price_rules_and_the_policy_turn_away_a_through_ticket_that_displaces_two_dearer_ones():
    rng = np.random.default_rng(0)
    days = [[("through", 6)] * 8 + [(name, 5) for name in rng.permutation(["a", "b"] * 9)] for _ in range(40)]
    days = days_of(days, [6, 6])
    rewards = {
        name: Account.alone(rule, "none").play(days).expert_reward.mean()
        for name, rule in fitted_baselines(days, "none").items()
    }
    policy = BidPricePolicy()
    policy.fit(days)
    rewards["policy"] = Account(policy, Greedy(), Promise(0), COMPILED).play(days).reward.mean()
    assert rewards.pop("greedy") == 36
    assert optimum(days[:1]) == pytest.approx(60)
    assert min(rewards.values()) >= 55, rewards
