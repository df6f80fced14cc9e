"""The ledger of each mode on the tensor engine, with its hedge."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from lomar.errors import InputError
from lomar.matching import Ledger, Observation, TensorProblem
from lomar.modes import mode_of
from lomar.modes.budget import BUDGETS
from lomar.modes.free import FREE_DISPOSAL
from lomar.modes.none import NO_DISPOSAL


class NoDisposal(Ledger):
    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        gains = weights * (self.count < self.problem.capacity)
        return Observation(t, weights, gains.bool(), gains, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), self.count + chosen)

    def hedge(self, expert: Self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Eq. (3): w_max for every place that we have used and the expert has not."""
        lead = self.count - expert.count
        w_max = self.problem.w_max
        hedge = (lead.relu() * w_max).nan_to_num(0.0, math.inf)  # no lead costs nothing, even at w_max = inf
        return hedge.sum(1), torch.where(lead >= 0, w_max, 0.0)


@dataclass(slots=True, eq=False)
class FreeDisposal(Ledger):
    """With capacity 0, an item takes nothing."""

    # [B, U, C] the weights that count, ascending and zero-padded. C grows with use, up to the largest
    # capacity, so an unlimited item costs only what it holds.
    top: Tensor

    @classmethod
    def empty(cls, problem: TensorProblem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        shape = (episodes, problem.n_items)
        return cls(problem, zeros(episodes), zeros(shape), zeros(*shape, 1))

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        first_place = (self.top.shape[2] - self.problem.capacity.clamp(min=1)).relu().long()
        lightest = self.top[:, self.problem.indices, first_place]
        allowed = weights.bool() & self.problem.capacity.bool()
        return Observation(t, weights, allowed, (weights - lightest).relu() * allowed, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        count = torch.minimum(self.count + chosen, self.problem.capacity)
        top = self.with_weights(self.top, seen.weights * chosen)
        if top.shape[2] < self.problem.max_capacity and count.max() >= top.shape[2]:
            top = pad(top, (1, 0))
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), count, top)

    def tensors(self) -> dict[str, Tensor]:
        return {"reward": self.reward, "count": self.count, "top": self.top}

    def with_weights(self, top: Tensor, weights: Tensor) -> Tensor:
        """Each sorted list with one more weight [B, U] in it and its lightest dropped."""
        next_up = pad(top[:, :, 1:], (0, 1), value=math.inf)
        place = torch.arange(top.shape[2], 0, -1, device=top.device)
        return weights.unsqueeze(2).clamp(top, next_up) * (place <= self.problem.capacity.unsqueeze(1))

    def hedge(self, expert: Self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Eq. (8): for each item, the largest prefix sum of our list minus the expert's."""
        width = max(self.top.shape[2], expert.top.shape[2])
        our_list, their_list = (pad(top, (width - top.shape[2], 0)) for top in (self.top, expert.top))
        lists = our_list, self.with_weights(our_list, weights)
        now, after = ((top - their_list).cumsum(2).amax(2).relu() for top in lists)
        return now.sum(1), after - now


class Budget(Ledger):
    """`count` is what an item has spent. Its last weight counts as far as it can pay."""

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        gains = weights.minimum((self.problem.capacity - self.count).relu())
        return Observation(t, weights, gains.bool(), gains, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        spent = (self.count + seen.weights * chosen).minimum(self.problem.capacity.maximum(self.count))
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), spent)

    def hedge(self, expert: Self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """All that we have spent of each budget and the expert has not."""
        lead = self.count - expert.count
        after = (self.count + weights).minimum(self.problem.capacity) - expert.count
        return lead.relu().sum(1), after.relu() - lead.relu()


LEDGERS: dict[str, type[Ledger]] = {
    NO_DISPOSAL.name: NoDisposal,
    FREE_DISPOSAL.name: FreeDisposal,
    BUDGETS.name: Budget,
}


def empty_ledgers(problem: TensorProblem, disposal: str, episodes: int) -> Ledger:
    mode = mode_of(problem, disposal)
    if mode.name not in LEDGERS:
        raise InputError(f"{mode.title.capitalize()} need the compiled engine: use engine=auto and built-in parts.")
    return LEDGERS[mode.name].empty(problem, episodes)
