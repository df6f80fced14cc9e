"""Bid prices as practitioners use them: fitted on training data, and then fixed or adjusted as the episode goes."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.engines.compiled.experts import Rule
from lomar.errors import InputError, number
from lomar.experts.base import Expert
from lomar.matching import Instances, Observation, Problem, best_move
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.tuning import price_rule, pricing_of


def best_at(prices: Tensor, seen: Observation) -> Tensor:
    """With budgets a price is for a unit of money, and stays below 1: any gain is better than none."""
    if seen.problem.budgets:
        return best_move(seen.gains * (1 - prices.clamp(max=DEAREST_MONEY)))
    return best_move(seen.gains.minimum(seen.weights - prices))


class Prices(Expert):
    """The largest positive weight - price. The prices are the duals of the training data's linear programme."""

    prices: Tensor  # [U], or [1] for all items if they have no names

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

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        if not len(self.prices):
            raise InputError("expert=prices, dual_descent and resolve need training data to fit their prices on.")
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices, seen)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        return price_rule(problem, self.prices.cpu().numpy(), np.zeros(1))


class DualDescent(Prices):
    """Prices that rise for an item that fills ahead of time, and fall for one that lags (Balseiro et al., 2020).

    A place used ahead of time raises the price by eta / sqrt(capacity), with `eta` tuned on training data unless it
    is given. An item's price is brought up to date only when it has an edge. The memory [B, 3, U] holds each price's
    shift from its start, and the progress and the item's count at that time.
    """

    etas: Tensor  # as `prices`

    def __init__(self, eta: float | None = None) -> None:
        super().__init__()
        self.eta = None if eta is None else number("expert.eta", eta)
        self.register_buffer("etas", torch.zeros(0, dtype=torch.float64))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.prices, self.etas = map(torch.from_numpy, pricing_of(sample(), disposal).descending(self.eta))

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        problem.horizon("expert=dual_descent")
        return super().start(problem, ids).new_zeros(len(ids), 3, problem.n_items)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        shift, last_progress, last_count = memory.unbind(1)
        capacity, count = seen.problem.capacity, seen.ledger.count
        progress = seen.progress("expert=dual_descent").clamp(max=1).unsqueeze(1).expand_as(count)
        ahead = count - last_count - capacity * (progress - last_progress)
        shift = (shift + self.etas / capacity.clamp(min=1).sqrt() * ahead).maximum(-self.prices)
        return torch.stack([shift, progress, count], 1).where(seen.weights.bool().unsqueeze(1), memory)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices + memory[:, 0], seen)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        return price_rule(problem, self.prices.cpu().numpy(), self.etas.cpu().numpy())
