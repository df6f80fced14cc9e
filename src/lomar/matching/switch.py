"""The switching rule (Algorithms 1 and 3). On the tensor engine, everything decides here."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from lomar.errors import number, one_of
from lomar.matching.ledger import LEDGERS, SKIP, Ledger, Observation
from lomar.matching.problem import Problem

ROUNDING = 1e-12  # share of the expert's reward that a check of the promise puts down to float64 sums
Rewards = TypeVar("Rewards", float, np.ndarray, Tensor)


@dataclass(slots=True, eq=False)
class Verdict:
    """The guard's answer to every advice that one arrival could get."""

    margins: Tensor  # [B, 1 + U] after a skip, then after each item; -inf if the item cannot take it
    fallback: Tensor  # [B] the expert's move if we can still make it, else skip

    def margin(self, move: Tensor) -> Tensor:
        return self.margins.gather(1, (move + 1).unsqueeze(1)).squeeze(1)

    def decide(self, advice: Tensor, bar: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
        """The move [B], and whether it follows the advice [B].

        A `bar` of 0 keeps the promise. Training draws it from a logistic distribution of scale t, and so
        follows with probability sigmoid(margin / t): the soft switch.
        """
        followed = self.margin(advice) >= bar
        return torch.where(followed, advice, self.fallback), followed


@dataclass(frozen=True)
class Switch:
    """The promise `reward >= rho * expert's reward - slack`, and the rule that keeps it."""

    rho: float
    slack: float = 0.0
    disposal: str = "none"

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", number("rho", self.rho, 0, 1))
        object.__setattr__(self, "slack", number("slack", self.slack))
        one_of("disposal", self.disposal, LEDGERS)

    def ledger(self, problem: Problem, episodes: int) -> Ledger:
        return LEDGERS[self.disposal].empty(problem, episodes)

    def weigh(self, seen: Observation, expert: Ledger, expert_move: Tensor) -> Verdict:
        """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked."""
        reward = seen.ledger.reward.unsqueeze(1)
        skip, take = reward, reward + seen.gains
        if self.rho > 0:  # at rho = 0 even an infinite hedge costs nothing
            hedge, rise = seen.ledger.hedge(expert, seen.weights)
            reachable = (expert.reward + hedge).unsqueeze(1)
            skip, take = skip - self.rho * reachable, take - self.rho * (reachable + rise)
        margins = torch.cat([skip, torch.where(seen.allowed, take, -math.inf)], 1) + self.slack
        return Verdict(margins, torch.where(seen.can_play(expert_move), expert_move, SKIP))

    def floor(self, expert_reward: Rewards) -> Rewards:
        return self.rho * expert_reward - self.slack

    def broken(self, reward: Any, expert_reward: Any) -> Any:
        """Where a reward is below the promised floor, or is not a number."""
        return ~(reward >= self.floor(expert_reward) - ROUNDING * expert_reward)
