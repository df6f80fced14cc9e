"""Free disposal: an item takes any number of arrivals, and only its heaviest `capacity` count."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from lomar.machine.jit import helper
from lomar.matching import Ledger, Observation, TensorProblem
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger, Mode, kept_at
from lomar.modes.none import use_a_place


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
        lightest, allowed = (
            self.top[:, self.problem.indices, first_place],
            weights.bool() & self.problem.capacity.bool(),
        )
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


@helper
def _can_take(ledger: CompiledLedger, item: int) -> bool:
    return ledger.capacity[item] > 0


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return max(weight - _worth_at_the_end(ledger, item), 0.0) if _can_take(ledger, item) else 0.0


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return _largest_prefix(ours, theirs, item, 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, w_max: float, term: float
) -> float:
    return _largest_prefix(ours, theirs, arrival.item[edge], arrival.weight[edge]) - term


@helper
def _largest_prefix(ours: CompiledLedger, theirs: CompiledLedger, item: int, weight: float) -> float:
    """The largest prefix sum of our list, with `weight` in it, minus the expert's; both from the lightest up."""
    places = int(min(max(ours.used[item] + 1, theirs.used[item]), ours.capacity[item]))
    prefix = largest = 0.0
    for rank in range(places - 1, -1, -1):
        heavier = kept_at(ours, item, rank - 1) if rank else math.inf
        prefix += max(kept_at(ours, item, rank), min(weight, heavier)) - kept_at(theirs, item, rank)
        largest = max(largest, prefix)
    return largest


@helper
def _worth_at_the_end(ledger: CompiledLedger, item: int) -> float:
    """The lightest weight that counts, if the item is full."""
    return kept_at(ledger, item, int(ledger.used[item]) - 1) if 0 < ledger.used[item] == ledger.capacity[item] else 0.0


@helper
def _lasting_worth(weight: float, gain: float, place: float) -> float:
    return max(weight - place, 0.0)  # a poor match is simply dropped later


FREE_DISPOSAL = Mode(
    name="free",
    title="free disposal",
    keeps=True,
    ledger=FreeDisposal,
    can_take=_can_take,
    gain=_gain,
    use=use_a_place,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
)
