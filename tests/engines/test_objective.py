import copy
import itertools

import numpy as np
import pytest
import torch
from exact import ExactGuard
from helpers.experts import configured, moves
from support import EXPERTS, MODES, instances_of, random_instances, score

from lomar.engines import TENSOR
from lomar.engines.base import Step, advantage_of
from lomar.engines.tensor import engine as tensor_engine
from lomar.experts import Greedy
from lomar.matching import Promise
from lomar.policies import ForecastPolicy, PaperPolicy, Policy
from lomar.settings import ObjectiveSettings

WEIGHTS, RHO, TEMPERATURE = [[0.5, 0.25], [1.0, 0.5], [0.25, 1.0]], 0.5, 0.25


class Small(Policy):
    def __init__(self):
        super().__init__(3, [6], sharpness=2)

    def features(self, seen, context):
        return [seen.gains, seen.weights], [torch.full_like(seen.ledger.reward, seen.t)]


def expected_reward(policy, exact, expert_moves, t=0):
    """By enumerating every advice, followed or not."""
    if t == len(WEIGHTS):
        return float(exact.total(exact.ours))
    weights, exact = WEIGHTS[t], copy.copy(exact)
    exact.theirs = exact.after(exact.theirs, weights, expert_moves[t])
    logits = {None: torch.zeros(())}
    for item in range(2):
        gain = exact.total(exact.after(exact.ours, weights, item)) - exact.total(exact.ours)
        if exact.possible(exact.ours, weights, item) and gain > 0:
            logits[item] = policy(torch.tensor([[float(gain), weights[item], t]]))[0]
    total = 0
    for advice, chance in zip(logits, torch.stack(list(logits.values())).softmax(0), strict=True):
        follow = torch.tensor(float(exact.margin(weights, advice)) / TEMPERATURE).sigmoid()
        for move, share in ((advice, follow), (exact.fallback(weights, expert_moves[t]), 1 - follow)):
            after = copy.copy(exact)
            after.ours = exact.after(exact.ours, weights, move)
            total = total + chance * share * expected_reward(policy, after, expert_moves, t + 1)
    return total


def estimate(policy, promise, instances, episodes, expert=None, **settings):
    step = Step(ObjectiveSettings(**settings), policy, expert or Greedy(), promise, TEMPERATURE)
    return TENSOR.estimate(step, instances, episodes, 0)


@pytest.mark.parametrize(("disposal", "together"), list(itertools.product(MODES, [1, 2])))
def test_the_estimate_matches_the_exact_gradient(disposal, together, monkeypatch):
    monkeypatch.setattr(tensor_engine, "CELLS_AT_ONCE", 500_000)  # so that the batch comes in several parts
    torch.manual_seed(1)
    policy, episodes = Small(), 300_000
    instances = instances_of([WEIGHTS], w_max=1)[torch.zeros(episodes // together, dtype=torch.long)]
    exact = ExactGuard([1, 1], [1, 1], RHO, 0, disposal)
    reward = expected_reward(policy, exact, moves(Greedy(), instances[:1], disposal)[0])
    expected = torch.cat([part.flatten() for part in torch.autograd.grad(reward, list(policy.parameters()))])

    found = estimate(policy, Promise(RHO, 0, disposal), instances, episodes)
    gradient = torch.cat([part.flatten() for part in found.gradient]) / episodes
    assert found.reward / episodes == pytest.approx(reward.item(), abs=0.003)
    assert (gradient - expected).norm() < 0.04 * expected.norm()


def test_a_batch_without_a_choice_gives_a_zero_gradient():
    found = estimate(PaperPolicy(), Promise(0.5), instances_of(torch.zeros(2, 3, 2)), 4)
    assert found.choices == 0
    assert not any(part.any() for part in found.gradient)


def test_the_tail_objective_weighs_poor_episodes_more():
    repeats, reward = np.array([0, 0, 1, 1]), np.array([0.5, 0.6, 0.9, 1.0])
    plain, tail = (advantage_of(*objective, repeats, reward, reward) for objective in ((0, None), (5, np.ones(2))))
    assert plain.tolist() == pytest.approx([-0.1, 0.1, -0.1, 0.1])
    assert tail[1] > 5 * tail[3] > 0


@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize(("name", "make"), list(zip(EXPERTS, itertools.cycle([ForecastPolicy, PaperPolicy]))))
def test_no_tensor_is_made_on_the_default_device(name, make, disposal):
    instances = random_instances(0, capacity=2, item_names=list("abcd") if disposal == "free" else None)
    policy, promise, expert = make(), Promise(0.7, 0, disposal), configured(name, instances, disposal)
    policy.fit(instances)

    def step():
        fresh = instances.to("cpu")  # with nothing cached
        return estimate(policy, promise, fresh, 12, expert, tail=1).gradient, score(
            policy, expert, promise, fresh
        ).reward

    expected = step()
    with torch.device("meta"):
        found = step()
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


@pytest.mark.parametrize("disposal", MODES)
def test_bf16_reaches_the_network_and_not_the_promise(disposal):
    instances = random_instances(0, (200, 14, 4))
    policy, promise = ForecastPolicy(), Promise(0.99, 0, disposal)
    policy.fit(instances)
    expected = score(policy, Greedy(), promise, instances)
    with torch.autocast("cpu", torch.bfloat16):
        assert policy.network(torch.zeros(1, policy.network[0].in_features)).dtype == torch.bfloat16
        assert all(part.any() for part in estimate(policy, promise, instances, 400).gradient)
        found = score(policy, Greedy(), promise, instances)
    assert (found.reward == expected.reward).all()
    assert not found.violated.any()
