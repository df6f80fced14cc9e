"""Bid prices as practitioners use them: fitted on training data, and then fixed or adjusted as the episode goes."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from lomar.errors import number
from lomar.experts.base import Expert, earned
from lomar.matching import Instances, Observation, TensorProblem, best_move
from lomar.matching.players import Fitted
from lomar.matching.promise import DISPOSAL_MODES
from lomar.modes import mode_of
from lomar.prices.tuning import Pricing, once_for_each_sample
from lomar.rules.prices import (
    FittedDualDescent,
    FittedPrices,
    descended,
    descending_rule,
    play_descending,
    step_of,
    surplus_at,
)


def best_at(prices: Tensor, seen: Observation) -> Tensor:
    return best_move(surplus_at(prices, seen.weights, seen.gains, mode_of(seen.problem).money))


@once_for_each_sample
def pricing_of(sample: Instances, disposal: str) -> Pricing:
    def earns(part: Instances, prices: np.ndarray, etas: np.ndarray) -> float:
        return earned(play_descending, descending_rule(part.problem.numpy(), prices, etas), part, disposal)

    return Pricing(sample, earns)


class Prices(Expert):
    """The largest positive weight - price. The prices are the duals of the training data's linear programme."""

    disposal_modes = (*DISPOSAL_MODES, "bundles")
    prices: Tensor  # [U], or [1] for all items if they have no names
    fitted_as: ClassVar[type[Fitted]] = FittedPrices

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("prices", torch.zeros(0, dtype=torch.float64))

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.prices) > 1

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.prices = torch.from_numpy(pricing_of(sample(), disposal).fixed())

    def item_figures(self) -> list[Tensor]:
        return [self.prices]

    def take_items(self, items: Tensor) -> None:
        for name, values in list(self.named_buffers()):
            setattr(self, name, values[items])

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        self.fitted().check(problem)
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices, seen)


class DualDescent(Prices):
    """Prices that rise for an item that fills ahead of time, and fall for one that lags (Balseiro et al., 2020).

    A place used ahead of time raises the price by eta / sqrt(capacity), with `eta` tuned on training data unless it
    is given. An item's price is brought up to date only when it has an edge. The memory [B, 3, U] holds each price's
    shift from its start, and the progress and the item's count at that time.
    """

    etas: Tensor  # as `prices`
    fitted_as = FittedDualDescent

    def __init__(self, eta: float | None = None) -> None:
        super().__init__()
        self.eta = None if eta is None else number("expert.eta", eta)
        self.register_buffer("etas", torch.zeros(0, dtype=torch.float64))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.prices, self.etas = map(torch.from_numpy, pricing_of(sample(), disposal).descending(self.eta))

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        return super().start(problem, ids).new_zeros(len(ids), 3, problem.n_items)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        shift, last_progress, last_count = memory.unbind(1)
        capacity = seen.problem.capacity
        count = seen.ledger.count
        progress = seen.progress("expert=dual_descent").clamp(max=1).unsqueeze(1).expand_as(count)
        shift = descended(shift, step_of(self.etas, capacity), count - last_count, capacity, progress - last_progress)
        updated = torch.stack([shift.maximum(-self.prices), progress, count], 1)
        return updated.where(seen.weights.bool().unsqueeze(1), memory)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices + memory[:, 0], seen)
