"""The hindsight gradient against the unbiased one, which is the gradient by returns over many rollouts."""

import pytest
from support import random_instances

from lomar.engines import COMPILED
from lomar.engines.base import Step
from lomar.experts import Greedy, Threshold
from lomar.matching import Promise
from lomar.policies import BidPricePolicy
from lomar.settings import ObjectiveSettings

TEMPERATURE = 0.1
# A case has the mode, the capacities, the share of its starting price that the policy asks, what it asks besides, rho,
# the expert, and the error allowed. The noise is about 0.03. The rest is bias, which is larger with free disposal,
# where an item's worth is read off the end of the episode.
CASES = {
    "one item": ("none", [3], 1, 0.4, 0, Greedy(), 0.06),
    "eager": ("none", [4, 3], 1, -0.2, 0, Greedy(), 0.05),
    "guarded": ("none", [4, 3], 1, 0.4, 0.8, Greedy(), 0.05),
    "held back by the hedge": ("none", [4, 3], 1, 0, 0.9, Threshold(0.9), 0.15),
    "free": ("free", [4, 3], 1, 0.4, 0, Greedy(), 0.22),
    "free, guarded": ("free", [4, 3], 0, 0.7, 0.8, Greedy(), 0.18),
    "budgets": ("budget", [6, 30], 0, 0.5, 0, Greedy(), 0.05),
    "budgets, guarded": ("budget", [6, 30], 0, 0.5, 0.6, Greedy(), 0.05),
    "free, held back by the hedge": ("free", [8, 6], 0, 0.3, 1, Threshold(0.9), 0.1),
    "budgets, held back by the hedge": ("budget", [6, 30], 0, 0.5, 1, Threshold(0.8), 0.05),
}


def gradient(disposal, capacity, share, threshold, rho, expert, episodes, hindsight):
    """The network is one open unit that ignores its inputs, so each feature gets its own entry of the gradient."""
    items = {"capacity": capacity, "item_names": list("ab"[: len(capacity)]), "budgets": disposal == "budget"}
    instances, policy = random_instances(0, (40, 24, len(capacity)), **items), BidPricePolicy([1], sharpness=4)
    policy.fit(instances)
    policy.shares *= share
    for parameter, value in zip(policy.parameters(), (0, 1, 1, threshold - 1), strict=True):
        parameter.data.fill_(value)
    objective, promise = ObjectiveSettings(entropy=0, hindsight=hindsight), Promise(rho, 0, disposal)
    estimate = COMPILED._estimate(
        Step(objective, policy, expert, promise, TEMPERATURE), instances.sparse(), episodes, 0
    )
    return estimate.gradient[0] / episodes


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_hindsight_comes_close_to_the_unbiased_gradient(case):
    *setting, within = CASES[case]
    expected, found = gradient(*setting, 60_000, hindsight=False), gradient(*setting, 2400, hindsight=True)
    assert (found - expected).norm() < within * expected.norm()
