"""The policy of a model that no training made better than a classical rule."""

import copy
import math
from typing import Self

import torch
from torch import Tensor

from lomar.advisers.fitted import FittedFollowing
from lomar.experts import Expert
from lomar.matching import Contestant, Instances, Observation, TensorProblem
from lomar.matching.promise import ALL_MODES
from lomar.policies.base import Advice, Context, Policy


class Following(Policy):
    """It advises what one of the baselines would do on our own ledger. It has no network."""

    reads_history = False
    disposal_modes = ALL_MODES
    fitted_as = FittedFollowing

    def __init__(self, rule: Expert, disposal: str = "none") -> None:
        Contestant.__init__(self)
        self.rule = rule
        self.disposal = disposal

    def refit(self, sample: Instances) -> None:
        self.rule.refit(lambda: sample, self.disposal)

    def fitted(self) -> FittedFollowing:
        return FittedFollowing(rule=self.rule.fitted())

    def exact(self) -> Self:
        return copy.deepcopy(self)

    def empty_memory(self, problem: TensorProblem, episodes: int) -> Tensor:
        return self.rule.start(problem, torch.arange(episodes, device=problem.capacity.device))

    def memory_after(self, seen: Observation, memory: Tensor) -> Tensor:
        return self.rule.remember(seen, memory)

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        return [], []

    def advise(self, seen: Observation, context: Context, first_alike: Tensor | None = None) -> Advice:
        logits = seen.gains.new_full((len(seen.gains), 1 + seen.problem.n_items), -math.inf, dtype=torch.float32)
        move = self.rule.move(seen, context.memory)
        return Advice(logits.scatter_(1, move.unsqueeze(1) + 1, 0.0), logits[:0], move[:0])
