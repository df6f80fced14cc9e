"""The baselines, and the expert that is whichever of them earned most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lomar.errors import InputError
from lomar.matching import Problem
from lomar.matching.players import Arrays, part_of
from lomar.rules.base import FittedExpert, Form, Rule
from lomar.rules.discounts import FittedMsvv
from lomar.rules.greedy import FittedGreedy
from lomar.rules.prices import FittedDualDescent, FittedPrices
from lomar.rules.rents import FittedLoadPrices, FittedTimePrices
from lomar.rules.resolve import FittedResolve

# A stored `Best` knows its choice by its place here, so new ones go at the end.
FITTED_BASELINES: dict[str, type[FittedExpert]] = {
    "greedy": FittedGreedy,
    "prices": FittedPrices,
    "dual_descent": FittedDualDescent,
    "msvv": FittedMsvv,
    "resolve": FittedResolve,
    "time_prices": FittedTimePrices,
    "load_prices": FittedLoadPrices,
}


def baseline_at(place: int) -> str:
    if place < 0:
        raise InputError("expert=best needs a run's held-out episodes to choose a rule on.")
    return list(FITTED_BASELINES)[place]


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBest(FittedExpert):
    chosen: str  # the baseline's name
    rule: FittedExpert

    @classmethod
    def of(cls, arrays: Arrays, arguments: Mapping[str, Any]) -> Self:
        chosen = baseline_at(int(arrays["place"]))
        return cls(chosen=chosen, rule=FITTED_BASELINES[chosen].of(part_of(arrays, f"rules.{chosen}"), {}))

    @property
    def form(self) -> Form:  # type: ignore[override]
        return self.rule.form

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return self.rule.uses_item_statistics

    def item_figures(self) -> list[np.ndarray]:
        return self.rule.item_figures()

    def for_items(self, items: np.ndarray) -> Self:
        return replace(self, rule=self.rule.for_items(items))

    def check(self, problem: Problem) -> None:
        self.rule.check(problem)

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return self.rule.numbers(problem, episodes)
