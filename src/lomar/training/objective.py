"""What the policy gradient (Algorithm 2) shares between the engines: the advantage, and the backward pass."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lomar.matching import Instances
from lomar.matching.optimum import optimum
from lomar.policies import Policy

ROWS_AT_ONCE = 4096  # rows in one backward pass: small enough for a CPU's cache
NEGLIGIBLE = 1e-6  # a row that pulls this little against the strongest is below float32's resolution


@dataclass(frozen=True)
class Estimate:
    """A gradient and the rollouts behind it, summed over episodes."""

    gradient: list[Tensor]  # of the objective, by parameter
    reward: Tensor
    entropy: Tensor
    choices: int  # arrivals on which the policy had a choice

    def __add__(self, other: "Estimate") -> "Estimate":
        gradient = [ours + theirs for ours, theirs in zip(self.gradient, other.gradient, strict=True)]
        return Estimate(
            gradient, self.reward + other.reward, self.entropy + other.entropy, self.choices + other.choices
        )


def advantage_of(tail: float, instances: Instances, repeats: Tensor, reward: Tensor, expert_reward: Tensor) -> Tensor:
    """How much better each episode did than the others on its instance or, if alone, than the expert."""
    if tail:
        best = reward.new_tensor(optimum(instances)).clamp(min=1e-300)[repeats]
        reward, expert_reward = (
            -best / tail * (tail * (0.9 - earned / best)).exp() for earned in (reward, expert_reward)
        )
    others = repeats.bincount()[repeats] - 1
    baseline = (repeats.bincount(reward)[repeats] - reward) / others.clamp(min=1)
    return reward - torch.where(others > 0, baseline, expert_reward)


def backward(policy: Policy, rows: Tensor, pull: Tensor) -> list[Tensor]:
    """Carry the gradient at the logits, `pull` [N], through the network to its parameters."""
    parameters = list(policy.parameters())
    gradient = [torch.zeros_like(parameter) for parameter in parameters]
    if not len(pull):
        return gradient
    torch.clear_autocast_cache()  # weights cast during the rollout carry no gradient
    strength = pull.abs()
    matters = ~(strength <= NEGLIGIBLE * strength.max())  # written so that NaN gets through, to be reported
    for some in matters.nonzero().squeeze(1).split(ROWS_AT_ONCE):
        logits = policy(rows.index_select(0, some))
        parts = torch.autograd.grad(logits, parameters, pull[some].to(logits.dtype), materialize_grads=True)
        for total, part in zip(gradient, parts, strict=True):
            total += part
    return gradient
