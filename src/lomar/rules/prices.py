"""Bid prices that stay fixed, or that dual descent adjusts as the episode goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lomar.errors import InputError
from lomar.machine.formulas import at_least, at_most, sqrt
from lomar.machine.jit import formula, helper, kernel
from lomar.matching import Problem
from lomar.matching.uses import item_at, size_at, uses_of
from lomar.prices.resolving import DEAREST_MONEY
from lomar.rules.base import Alone, FittedExpert, Form, Rule, RuleView, playing_alone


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


@helper
def _descend(view: RuleView) -> None:
    """Each item with an edge takes a step for all that it has used, and all that has passed, since it last had one."""
    for choice in view.arrival.item:
        for use in uses_of(view.ledger.uses, choice):
            _step(view, item_at(view.ledger.uses, use))


@helper
def _step(view: RuleView, item: int) -> None:
    rule = view.rule
    progress = min(view.arrival.progress, 1.0)
    last = view.memory.descent[item]
    used = view.ledger.used[item]
    taken = used - last["count"]
    passed = progress - last["progress"]
    shift = descended(last["shift"], rule.steps[item], taken, view.ledger.capacity[item], passed)
    last["shift"] = max(shift, -rule.prices[item])
    last["progress"] = progress
    last["count"] = used


@helper
def _surplus(view: RuleView, choice: int, weight: float, gain: float) -> float:
    uses = view.ledger.uses
    price = 0.0
    for use in uses_of(uses, choice):
        item = item_at(uses, use)
        price = price + size_at(uses, use) * (view.rule.prices[item] + view.memory.descent[item]["shift"])
    return surplus_at(price, weight, gain, view.ledger.money)


DESCENDING = Form(_surplus, _descend)
_alone = playing_alone(DESCENDING)


@kernel
def play_descending(alone: Alone) -> None:
    _alone(alone)


def descending_rule(problem: Problem, prices: np.ndarray, etas: np.ndarray) -> Rule:
    """`prices` and `etas` are [U], or [1] for all items."""
    return Rule(prices=prices + np.zeros(problem.n_items), steps=step_of(etas, problem.capacity))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedPrices(FittedExpert):
    form = DESCENDING
    prices: np.ndarray  # [U], or [1] for all items if they have no names

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.prices) > 1

    def item_figures(self) -> list[np.ndarray]:
        return [self.prices]

    def for_items(self, items: np.ndarray) -> Self:
        return replace(self, **{name: values[items] for name, values in self.arrays().items()})

    def check(self, problem: Problem) -> None:
        if not len(self.prices):
            raise InputError("expert=prices, dual_descent and resolve need training data to fit their prices on.")

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return descending_rule(problem, self.prices, np.zeros(1))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedDualDescent(FittedPrices):
    etas: np.ndarray  # as `prices`

    def check(self, problem: Problem) -> None:
        problem.horizon("expert=dual_descent")
        super().check(problem)

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return descending_rule(problem, self.prices, self.etas)
