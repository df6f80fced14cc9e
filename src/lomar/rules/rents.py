"""Price rules for places that come back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lomar.errors import InputError
from lomar.machine.jit import helper, kernel
from lomar.matching import Problem
from lomar.matching.players import empty
from lomar.prices.rents import Rents, read_rates, rents_of
from lomar.rules.base import Alone, FittedExpert, Form, Rule, RuleView, playing_alone


@helper
def _read(view: RuleView) -> None:
    read_rates(view.rule.rents, view.memory.today, view.arrival)


@helper
def _after_rent(view: RuleView, item: int, weight: float, gain: float) -> float:
    edge = int(np.searchsorted(view.arrival.item, item))
    fixed, loaded = rents_of(view.rule.rents, view.memory.today, view.ledger, view.arrival, edge)
    return weight - fixed - loaded


RENTING = Form(_after_rent, _read, suits_timed=(True,))
_alone = playing_alone(RENTING)


@kernel
def play_renting(alone: Alone) -> None:
    _alone(alone)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedTimePrices(FittedExpert):
    """The fields are those of `Rents`."""

    form = RENTING
    items: np.ndarray = field(default_factory=empty)  # [U, 3], or one row for all items
    time_left: np.ndarray = field(default_factory=empty)
    tuned: np.ndarray = field(default_factory=empty)  # the two factors, and the power

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.items) > 1

    def item_figures(self) -> list[np.ndarray]:
        return list(self.items.T)

    def for_items(self, items: np.ndarray) -> Self:
        return replace(self, items=self.items[items])

    def check(self, problem: Problem) -> None:
        if not len(self.items):
            raise InputError("expert=time_prices and load_prices need training data to fit their rents on.")

    def rents(self, problem: Problem) -> Rents:
        """With both factors."""
        self.check(problem)
        return Rents(self.items + np.zeros((problem.n_items, 3)), self.time_left, *self.tuned.tolist())

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return Rule(rents=self.rents(problem)._replace(loaded=0.0))


class FittedLoadPrices(FittedTimePrices):
    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return Rule(rents=self.rents(problem)._replace(fixed=0.0))
