"""The compiled engine's gradients against the exact one, on episodes so short that every sequence of moves is tried."""

import functools
import itertools

import pytest
import torch
from support import random_instances

from lomar.engines import COMPILED, Step
from lomar.engines.tensor.rollout import Side, expert_turns, play
from lomar.experts import Greedy
from lomar.matching import SKIP, Promise
from lomar.policies import BidPricePolicy
from lomar.settings import ObjectiveSettings

INSTANCES = 4
ARRIVALS = 7
TEMPERATURE = 0.1
CAPACITIES = {"none": [2, 1], "free": [2, 1], "budget": [1.5, 0.8]}
ANY_MARGIN = -1e30  # a bar that every possible move clears
# By mode and rho: the least cosine of the hindsight gradient with the exact one, and its length as a share of that
# one's. Here a single match takes much of an item, which is the hardest case for an estimate of the first order.
HINDSIGHT = {
    ("none", 0.0): (0.999, 1.0),
    ("none", 0.8): (0.999, 0.98),
    ("free", 0.0): (0.91, 0.51),
    ("free", 0.8): (0.998, 0.77),
    ("budget", 0.0): (0.96, 0.65),
    ("budget", 0.8): (0.9, 0.45),
}
each_case = pytest.mark.parametrize(("disposal", "rho"), HINDSIGHT)


@functools.cache
def instances_and_policy(disposal):
    """The network is one open unit that ignores its inputs, so each feature gets its own entry of the gradient."""
    items = {"capacity": CAPACITIES[disposal], "item_names": ["a", "b"], "budgets": disposal == "budget"}
    instances = random_instances(0, (INSTANCES, ARRIVALS, 2), **items)
    policy = BidPricePolicy([1], sharpness=4)
    policy.fit(instances)
    policy.shares *= 0  # it asks no price, but only the network's half of a mean weight
    for parameter, value in zip(policy.parameters(), (0, 1, 1, -0.5), strict=True):
        parameter.data.fill_(value)
    return instances, policy


def chance_of(move, turn, rho):
    """A move comes about as advice that is followed or, if it is the fallback, as any advice that is not."""
    advised = turn.advice.logits.double().softmax(1)
    margins = turn.verdict.margins
    followed = (margins / TEMPERATURE).sigmoid() if rho else (margins >= 0).double()
    as_advice = (advised * followed)[torch.arange(len(move)), move + 1]
    overruled = (advised * (1 - followed)).sum(1)
    return as_advice + torch.where(move == turn.verdict.fallback, overruled, 0)


@functools.cache
def exact_gradient(disposal, rho):
    """Of the expected reward in units, by the first layer's weights. The tensor engine plays each sequence of moves."""
    instances, policy = instances_and_policy(disposal)
    promise = Promise(rho, 0, disposal)
    sequences = torch.tensor(list(itertools.product((SKIP, 0, 1), repeat=ARRIVALS)))
    instance_of = torch.arange(INSTANCES).repeat_interleave(len(sequences))
    moves = sequences.repeat(INSTANCES, 1)

    player = Side.start(promise, instances.problem, len(moves))
    chance = torch.ones(len(moves), dtype=torch.float64)
    for move, expert_turn in zip(moves.T, expert_turns(Greedy(), promise, instances), strict=True):
        expert = expert_turn.select(instance_of)
        chance = chance * chance_of(move, play(policy, promise, player, expert), rho)
        player = play(policy, promise, player, expert, given=(move, ANY_MARGIN)).player
    assert chance.sum().item() == pytest.approx(INSTANCES)

    expected_reward = (chance * player.ledger.reward).sum() / INSTANCES
    (gradient,) = torch.autograd.grad(expected_reward / policy.unit, next(policy.parameters()))
    return gradient.flatten()


def estimated_gradient(disposal, rho, hindsight, episodes, seed):
    instances, policy = instances_and_policy(disposal)
    step = Step(ObjectiveSettings(hindsight=hindsight), policy, Greedy(), Promise(rho, 0, disposal), TEMPERATURE)
    return COMPILED.estimate(step, instances, episodes, seed).gradient[0].flatten() / episodes


@each_case
def test_by_returns_it_is_exact_within_its_sampling_error(disposal, rho):
    exact = exact_gradient(disposal, rho)
    batches = torch.stack([estimated_gradient(disposal, rho, False, 4000, seed) for seed in range(10)])
    standard_error = (batches.var(0).sum() / len(batches)).sqrt()
    assert standard_error < 0.03 * exact.norm()
    assert (batches.mean(0) - exact).norm() < 3 * standard_error


@each_case
def test_by_hindsight_it_has_nearly_the_direction_and_a_known_share_of_the_length(disposal, rho):
    least_cosine, share = HINDSIGHT[disposal, rho]
    exact = exact_gradient(disposal, rho)
    found = estimated_gradient(disposal, rho, True, 800, seed=0)
    assert torch.cosine_similarity(found, exact, 0) > least_cosine
    assert float(found.norm() / exact.norm()) == pytest.approx(share, abs=0.05)
