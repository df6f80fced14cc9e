"""The record that objectives read, against the gradient that each engine finds without one."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers.engines import erratic
from support import random_instances

from lomar.engines import COMPILED, TENSOR, Step
from lomar.experts import Greedy
from lomar.matching import Promise
from lomar.objectives import Cvar, Ppo, Reinforce
from lomar.policies import BidPricePolicy
from lomar.settings import ObjectiveSettings

EPISODES = 24
each_engine = pytest.mark.parametrize("engine", [COMPILED, TENSOR], ids=["compiled", "tensor"])


def step_on(instances, tail=0.0):
    policy = erratic(lambda: BidPricePolicy([8], sharpness=3), instances)
    return Step(ObjectiveSettings(tail=tail), policy, Greedy(), Promise(0.7), temperature=0.2)


def gradient_of(objective, rollout, policy):
    parts = torch.autograd.grad(-objective.loss(rollout), list(policy.parameters()), retain_graph=True)
    return torch.cat([part.flatten() for part in parts])


def rollout_of(engine, step, instances, as_played=True):
    return engine.record(step, instances, EPISODES, 5).rollout(step.policy, 0.0, as_played)


@each_engine
@pytest.mark.parametrize(("tail", "daily"), [(0.0, False), (3.0, True)])
def test_the_papers_objective_on_the_record_has_the_engines_own_gradient(engine, tail, daily, monkeypatch):
    monkeypatch.setattr("lomar.engines.compiled.practice.FAINT", 0.0)
    instances = random_instances(0, capacity=2)
    step = step_on(instances, tail)
    if daily:
        instances = replace(instances, capacities=np.random.default_rng(0).integers(1, 4, (6, 4)).astype(float))
    estimate = engine.estimate(step, instances, EPISODES, 5)
    expected = torch.cat([part.flatten() for part in estimate.gradient]) / EPISODES
    for as_played in (True, False):
        rollout = rollout_of(engine, step, instances, as_played)
        assert (gradient_of(Reinforce(tail), rollout, step.policy) - expected).norm() < 1e-3 * expected.norm()
    assert float(rollout.reward.sum() * step.policy.unit) == pytest.approx(estimate.reward)
    assert float(rollout.entropy.detach().sum()) == pytest.approx(estimate.entropy, rel=1e-4)
    assert torch.allclose(rollout.log_prob, rollout.old_log_prob, atol=1e-4)
    assert (rollout.ratio <= 1 + 1e-6).all()


def test_ppo_gains_nothing_from_moves_whose_chance_has_gone_beyond_the_clip():
    instances = random_instances(0, capacity=2)
    step = step_on(instances)
    rollout, ppo = rollout_of(COMPILED, step, instances), Ppo(clip=0.2)
    assert gradient_of(ppo, rollout, step.policy).norm() > 0
    for parameter in ppo.critic.parameters():
        parameter.data.zero_()
    good = rollout.lead(rollout.reward_to_go).sign()
    beyond = replace(rollout, old_log_prob=rollout.old_log_prob - 0.3 * good)
    assert gradient_of(ppo, beyond, step.policy).norm() < 1e-5


def test_cvar_learns_only_from_the_instances_that_had_a_poor_episode():
    instances = random_instances(0, capacity=2)
    rollout = rollout_of(COMPILED, step_on(instances), instances)
    (pull,) = torch.autograd.grad(-Cvar(share=0.04).loss(rollout), rollout.log_prob)
    worst = rollout.ratio.argmin()
    assert pull[worst, 0] < 0
    assert torch.equal(pull[:, 0] != 0, rollout.instance == rollout.instance[worst])
