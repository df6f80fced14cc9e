"""The objective's gradient on the tensor engine."""

from dataclasses import replace

import torch

from lomar.engines.tensor.gradient import Trace, pull_by_returns
from lomar.engines.tensor.rollout import Exploration, rollout
from lomar.experts import Expert
from lomar.matching import Instances, Switch
from lomar.policies import Policy
from lomar.settings import Objective
from lomar.training.objective import Estimate, advantage_of, backward

CELLS_AT_ONCE = 4_000_000  # episodes x arrivals x items rolled out together, which bounds a step's memory


def estimate_on_tensors(
    objective: Objective,
    policy: Policy,
    expert: Expert,
    switch: Switch,
    instances: Instances,
    episodes: int,
    exploration: Exploration,
    progress: float = 0.0,
) -> Estimate:
    """Roll out `episodes` episodes, shared evenly among `instances`, a bounded number at a time."""
    if switch.rho == 0:
        # No advice is unsafe. A soft switch would still overrule half of it while the reward is near 0.
        exploration = replace(exploration, temperature=0.0)
    repeats = torch.arange(episodes, device=instances.ids.device) % len(instances)
    at_once = max(1, CELLS_AT_ONCE * len(instances) // (instances.weights[0].numel() * episodes))

    def estimate(first: int) -> Estimate:
        part, played = (
            instances[first : first + at_once],
            repeats[(repeats >= first) & (repeats < first + at_once)] - first,
        )
        trace = Trace.of(rollout(policy, expert, switch, part, played, exploration))
        advantage = advantage_of(objective.tail, part, played, trace.reward, trace.expert_reward) / policy.unit
        pull, entropy, choices = pull_by_returns(trace, advantage, exploration, objective.entropy * (1 - progress))
        return Estimate(backward(policy, trace.rows, pull), trace.reward.sum(), entropy, choices)

    first, *others = map(estimate, range(0, len(instances), at_once))
    return sum(others, first)
