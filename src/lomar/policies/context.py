"""What a policy may know on the tensor engine, and the advice that it gives."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lomar.matching import Ledger, Problem, Verdict


@dataclass(slots=True, eq=False)
class History:
    """Running sums over the past arrivals of each episode."""

    edges: Tensor  # [3, B, U] each item's edges: their number, sum and sum of squares
    matches: Tensor  # [4, B] our positive gains: their number, sum of squares, largest and smallest

    @classmethod
    def empty(cls, problem: Problem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        return cls(zeros(3, episodes, problem.n_items), zeros(4, episodes))

    def after(self, weights: Tensor, gain: Tensor) -> Self:
        number, squares, largest, smallest = self.matches
        matched = gain.sign()
        lower = (gain < smallest) & gain.bool() | (number == 0)
        matches = [
            number + matched,
            squares.addcmul(gain, gain),
            largest.maximum(gain),
            gain.where(lower, smallest),
        ]
        edges = [weights.sign(), weights, weights * weights]
        return type(self)(self.edges + torch.stack(edges), torch.stack(matches))


@dataclass(slots=True, eq=False)
class Context:
    """All that a policy may know besides the present arrival. None of it reaches a later one."""

    history: History
    expert: Ledger  # with its move on this arrival booked
    verdict: Verdict
    rho: float
    slack: float
    memory: Tensor  # the policy's own, with this arrival in it
    bank: Tensor | float = 0.0  # [B, 1] what each episode began with; the margins include it


@dataclass(slots=True, eq=False)
class Advice:
    logits: Tensor  # [B, 1 + U] skip, then each item; -inf for one that would gain nothing
    rows: Tensor  # [N, F] the features that the network scored
    places: Tensor  # [N] where those scores lie in the flattened logits
