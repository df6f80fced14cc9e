import numpy as np
import pytest
import torch
from helpers.engines import erratic
from support import MODES, instances_of

from lomar.engines import COMPILED, TENSOR
from lomar.engines.base import Step
from lomar.experts import Greedy
from lomar.matching import Problem, Promise
from lomar.policies import PaperPolicy
from lomar.settings import ObjectiveSettings

TEMPERATURE = 0.25


def flat(estimate, episodes):
    return torch.cat([part.flatten() for part in estimate.gradient]) / episodes


def compiled(policy, promise, instances, episodes, **settings):
    return COMPILED.estimate(
        Step(ObjectiveSettings(**settings), policy, Greedy(), promise, TEMPERATURE), instances, episodes, 0
    )


@pytest.mark.parametrize("hidden", [[1], [64, 64], [100, 100], [130, 5, 70]])
def test_the_backward_pass_is_autograds(hidden):
    torch.manual_seed(0)
    policy = PaperPolicy(hidden)
    rows, pull = torch.randn(300, policy.n_features).relu() - torch.eye(300, policy.n_features), torch.randn(300)
    expected = torch.autograd.grad(policy.network(rows).squeeze(1), list(policy.parameters()), pull)
    found = (
        policy.fitted().adviser(Problem.of(1, n_arrivals=1), learning=True).network.gradient(rows.numpy(), pull.numpy())
    )
    assert all(part.any() for part in expected)
    torch.testing.assert_close(tuple(map(torch.from_numpy, found)), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("disposal", MODES)
def test_by_returns_it_is_the_tensor_engines_gradient(disposal):
    instances, episodes = instances_of([[[0.5, 0.25], [1.0, 0.5], [0.25, 1.0]]] * 2, w_max=1), 150_000
    policy, promise = erratic(lambda: PaperPolicy([6], sharpness=2), instances), Promise(0.5, 0, disposal)
    expected = TENSOR.estimate(
        Step(ObjectiveSettings(entropy=0.05), policy, Greedy(), promise, TEMPERATURE), instances, episodes, 0
    )
    found = compiled(policy, promise, instances, episodes, entropy=0.05)
    for name in ("reward", "entropy", "choices"):
        assert float(getattr(found, name)) == pytest.approx(float(getattr(expected, name)), rel=0.01)
    assert (flat(found, episodes) - flat(expected, episodes)).norm() < 0.1 * flat(expected, episodes).norm()


@pytest.mark.parametrize("hindsight", [False, True])
def test_a_batch_without_an_edge_gives_a_zero_gradient(hindsight):
    found = compiled(PaperPolicy(), Promise(0.5), instances_of(np.zeros((2, 3, 2))), 2, hindsight=hindsight)
    assert found.choices == 0
    assert not any(part.any() for part in found.gradient)
