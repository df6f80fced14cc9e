"""Rules that discount each weight by a price on its item."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lomar.machine.formulas import exp
from lomar.machine.jit import formula, helper
from lomar.matching import Problem
from lomar.modes.base import kept_at
from lomar.rules.base import FittedExpert, Form, Rule, RuleView, uniform_draws


@helper
def _less_the_top_weights(view: RuleView, item: int, weight: float, gain: float) -> float:
    """Feldman et al.'s price is a mean of the item's top weights, in which the lighter ones count for more."""
    capacity = view.ledger.capacity[item]
    growth = 1 + 1 / capacity
    total = 0.0
    for rank in range(int(view.ledger.used[item]) - 1, -1, -1):
        total = total * growth + kept_at(view.ledger, item, rank)
    return weight - total / (capacity * (math.pow(growth, capacity) - 1))


class FittedPrimalDual(FittedExpert):
    form = Form(_less_the_top_weights, keeps=True, suits_bundles=False)


@formula
def msvv_price(spent: Any, budget: Any) -> Any:
    """For a unit of money."""
    return exp(spent / budget - 1)


@helper
def _less_msvvs_price(view: RuleView, item: int, weight: float, gain: float) -> float:
    return gain * (1 - msvv_price(view.ledger.used[item], view.ledger.capacity[item]))


class FittedMsvv(FittedExpert):
    form = Form(_less_msvvs_price, suits_bundles=False)


@helper
def _times_the_draw(view: RuleView, item: int, weight: float, gain: float) -> float:
    return gain * view.rule.draws[view.episode, item]


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedRanking(FittedExpert):
    form = Form(_times_the_draw, suits_bundles=False)
    seed: int = 0

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return Rule(draws=1 - np.exp(uniform_draws(int(self.seed), episodes, problem.n_items) - 1))
