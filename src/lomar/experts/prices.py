"""Bid prices as practitioners use them: fitted on training data, and then fixed or adjusted as the episode goes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lomar.errors import InputError, number
from lomar.experts.base import Expert
from lomar.machine.formulas import at_least, at_most, sqrt
from lomar.machine.jit import formula, helper, kernel
from lomar.matching import Instances, Observation, TensorProblem, best_move
from lomar.modes import mode_of
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.rule import Form, Rule, Sight, earnings, playing_alone
from lomar.prices.tuning import Pricing, once_for_each_sample


@formula
def surplus_at(price: Any, weight: Any, gain: Any, money: bool) -> Any:
    """A price for a unit of money stays below 1: any gain is better than none."""
    return gain * (1 - at_most(price, DEAREST_MONEY)) if money else at_most(gain, weight - price)


@formula
def descended(price: Any, step: Any, used: Any, capacity: Any, passed: Any) -> Any:
    """A price after dual descent's `step` for each place that was `used` ahead of the share of time that `passed`."""
    return price + step * (used - capacity * passed)


@formula
def step_of(eta: Any, capacity: Any) -> Any:
    return eta / sqrt(at_least(capacity, 1.0))


def best_at(prices: Tensor, seen: Observation) -> Tensor:
    return best_move(surplus_at(prices, seen.weights, seen.gains, mode_of(seen.problem).money))


@helper
def _descend(sight: Sight) -> None:
    """Each item with an edge takes a step for all that it has used, and all that has passed, since it last had one."""
    rule, ledger, progress = sight.rule, sight.ledger, min(sight.arrival.progress, 1.0)
    for item in sight.arrival.item:
        last, used = sight.memory.descent[item], ledger.used[item]
        taken, passed = used - last["count"], progress - last["progress"]
        shift = descended(last["shift"], rule.steps[item], taken, ledger.capacity[item], passed)
        last["shift"], last["progress"], last["count"] = max(shift, -rule.prices[item]), progress, used


@helper
def _surplus(sight: Sight, item: int, weight: float, gain: float) -> float:
    return surplus_at(sight.rule.prices[item] + sight.memory.descent[item]["shift"], weight, gain, sight.ledger.money)


DESCENDING = Form(_surplus, _descend)
_alone = playing_alone(DESCENDING)


@kernel
def _play(arguments: tuple) -> None:
    _alone(*arguments)


def _rule(problem: TensorProblem, prices: np.ndarray, etas: np.ndarray) -> Rule:
    """`prices` and `etas` are [U], or [1] for all items."""
    steps = step_of(torch.from_numpy(etas), problem.capacity.cpu())
    return Rule(prices=prices + np.zeros(problem.n_items), steps=steps.numpy())


@once_for_each_sample
def pricing_of(sample: Instances, disposal: str) -> Pricing:
    return Pricing(sample, lambda part, *numbers: earnings(_play, _rule(part.problem, *numbers), part, disposal))


class Prices(Expert):
    """The largest positive weight - price. The prices are the duals of the training data's linear programme."""

    prices: Tensor  # [U], or [1] for all items if they have no names
    form = DESCENDING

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
        if not len(self.prices):
            raise InputError("expert=prices, dual_descent and resolve need training data to fit their prices on.")
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices, seen)

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        return _rule(problem, self.prices.cpu().numpy(), np.zeros(1))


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

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        problem.horizon("expert=dual_descent")
        return super().start(problem, ids).new_zeros(len(ids), 3, problem.n_items)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        shift, last_progress, last_count = memory.unbind(1)
        capacity, count = seen.problem.capacity, seen.ledger.count
        progress = seen.progress("expert=dual_descent").clamp(max=1).unsqueeze(1).expand_as(count)
        shift = descended(shift, step_of(self.etas, capacity), count - last_count, capacity, progress - last_progress)
        updated = torch.stack([shift.maximum(-self.prices), progress, count], 1)
        return updated.where(seen.weights.bool().unsqueeze(1), memory)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_at(self.prices + memory[:, 0], seen)

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        return _rule(problem, self.prices.cpu().numpy(), self.etas.cpu().numpy())
