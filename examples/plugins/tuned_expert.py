from collections.abc import Callable

import torch
from torch import Tensor

from lomar.experts import Expert
from lomar.matching import Instances, Observation, Problem, best_move


class AboveUsual(Expert):
    """Take an edge that beats a share of its item's usual weight, as training and this episode have shown it."""

    uses_item_statistics = True  # so a model with this expert refuses other items

    def __init__(self, share: float = 0.9) -> None:
        super().__init__()
        self.share = share
        self.register_buffer("usual", torch.zeros(0, dtype=torch.float64))  # the model file keeps buffers

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        weights = sample().weights  # [B, T, U]
        self.usual = weights.sum((0, 1)) / weights.sign().sum((0, 1)).clamp(min=1)

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        return problem.capacity.new_zeros(len(ids), 2, problem.n_items)  # each item's summed weights, and its edges

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        return memory + torch.stack([seen.weights, seen.weights.sign()], 1)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        usual = (3 * self.usual + memory[:, 0]) / (3 + memory[:, 1])
        return best_move(seen.gains * (seen.weights > self.share * usual))
