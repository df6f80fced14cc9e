"""What the policy gradient (Algorithm 2) shares between the engines: a step, its estimate and the advantage."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from lomar.experts.base import Expert
from lomar.matching import Promise
from lomar.policies.base import Policy
from lomar.settings import Objective


@dataclass(frozen=True)
class Step:
    """All that one step of training fixes, but for its instances."""

    objective: Objective
    policy: Policy
    expert: Expert
    promise: Promise
    temperature: float  # of the soft switch, in the weights' own unit
    progress: float = 0.0  # the share of the steps that is done

    @property
    def entropy_bonus(self) -> float:
        return self.objective.entropy * (1 - self.progress)


@dataclass(frozen=True)
class Estimate:
    """A gradient and the rollouts behind it, summed over episodes."""

    gradient: list[Tensor]  # of the objective, by parameter
    reward: float
    entropy: float
    choices: int  # arrivals on which the policy had a choice

    def __add__(self, other: "Estimate") -> "Estimate":
        gradient = [ours + theirs for ours, theirs in zip(self.gradient, other.gradient, strict=True)]
        return Estimate(
            gradient, self.reward + other.reward, self.entropy + other.entropy, self.choices + other.choices
        )


def advantage_of(
    tail: float, best: np.ndarray | None, repeats: np.ndarray, reward: np.ndarray, expert_reward: np.ndarray
) -> np.ndarray:
    """How much better each episode did than the others on its instance or, if alone, than the expert.

    `repeats` is the instance of each episode. With a `tail`, `best` is the optimum of each instance.
    """
    if best is not None:
        best = best.clip(min=1e-300)[repeats]
        reward, expert_reward = (
            -best / tail * np.exp(tail * (0.9 - earned / best)) for earned in (reward, expert_reward)
        )
    others = np.bincount(repeats)[repeats] - 1
    baseline = (np.bincount(repeats, reward)[repeats] - reward) / others.clip(min=1)
    return reward - np.where(others > 0, baseline, expert_reward)
