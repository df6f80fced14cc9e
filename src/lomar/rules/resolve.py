"""Bid prices that are found again all through the episode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lomar.machine.jit import helper, kernel
from lomar.matching import Problem
from lomar.matching.players import Fitted, empty
from lomar.matching.uses import item_at, size_at, uses_of
from lomar.modes import mode_of
from lomar.prices.parameters import RESOLVING
from lomar.prices.resolving import RUN, Forecast, Solver, resolve, rise_of
from lomar.prices.today import Spreads, Usual, read_arrival
from lomar.rules.base import Alone, Form, Rule, RuleView, playing_alone
from lomar.rules.prices import FittedPrices, surplus_at


@helper
def solver_of(rule: Rule) -> Solver:
    return Solver(rule.forecast, rule.prices, rule.steps)


@helper
def _solve(view: RuleView) -> None:
    rule = view.rule
    memory = view.memory
    read_arrival(rule.usual, memory.today, view.arrival, view.horizon)
    resolve(solver_of(rule), memory.solving, memory.today, view.ledger, view.arrival.t)


@helper
def _surplus(view: RuleView, choice: int, weight: float, gain: float) -> float:
    rule = view.rule
    today = view.memory.today
    ledger = view.ledger
    price = 0.0
    for use in uses_of(ledger.uses, choice):
        item = item_at(ledger.uses, use)
        level = 1.0 if ledger.money else math.exp(today.day[0]["log_level"]) * (1 + rise_of(ledger.uses, today, item))
        own = rule.prices[item] + view.memory.solving[item]["shift"]
        price = price + size_at(ledger.uses, use) * (rule.discount * own * level)
    return surplus_at(price, weight, gain, ledger.money)


AT_NEW_DUALS = Form(_surplus, _solve)
_alone = playing_alone(AT_NEW_DUALS)


@kernel
def play_resolving(alone: Alone) -> None:
    _alone(alone)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedUsualDay(Fitted):
    """The fields are those of `Usual`. While they are empty, every day is read as a usual one."""

    log_weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    leads: np.ndarray = field(default_factory=empty)
    spreads: np.ndarray = field(default_factory=empty)

    def for_items(self, items: np.ndarray) -> Self:
        if len(self.log_weights) <= 1:
            return self
        return replace(self, log_weights=self.log_weights[items], leads=self.leads[items])

    def compiled(self) -> Usual:
        return Usual(self.log_weights, self.leads, Spreads(*self.spreads.tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedResolve(FittedPrices):
    form = AT_NEW_DUALS
    steps: np.ndarray  # as `prices`
    tuned: np.ndarray  # [2] a factor on the steps, and the discount
    first_edge: np.ndarray  # these three are the fields of `Forecast`
    item: np.ndarray
    weight: np.ndarray
    usual: FittedUsualDay

    def for_items(self, items: np.ndarray) -> Self:
        """The forecast has no edges for a new item, so its price stays that of a typical one."""
        known, first = np.unique(items, return_index=True)
        new_index = np.full(len(self.prices), -1, np.int32)
        new_index[known] = first
        is_original = new_index[items] == np.arange(len(items))
        return replace(
            self,
            prices=self.prices[items],
            steps=self.steps[items] * is_original,
            item=new_index[self.item].clip(min=0),
            weight=self.weight * (new_index[self.item] >= 0),
            usual=self.usual.for_items(items),
        )

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        step_size, discount = self.tuned.tolist()
        return Rule(
            prices=self.prices + np.zeros(problem.n_items),
            steps=step_size * (self.steps + np.zeros(problem.n_items)),
            usual=self.usual.compiled(),
            forecast=self._forecast(problem),
            discount=discount,
        )

    def _forecast(self, problem: Problem) -> Forecast:
        item = self.item if self.uses_item_statistics else self.item % problem.n_choices  # any stands for any other
        runs, batch = _runs_and_batch(problem, len(item) / (len(self.first_edge) - 1))
        some_weights = self.weight[:: 1 + len(self.weight) // 1000]
        place = float(some_weights.mean()) if mode_of(problem).money and len(some_weights) else 1.0
        place = float(problem.bundles.size.mean()) if problem.bundles else place
        return Forecast(self.first_edge, item, self.weight, runs, batch, place)


def _runs_and_batch(problem: Problem, degree: float) -> tuple[int, int]:
    """`Forecast.runs` and `Forecast.batch`, for arrivals with this many edges."""
    horizon = problem.horizon("expert=resolve")
    batch = max(RESOLVING.fewest_in_a_batch, RESOLVING.for_each_item * problem.n_items) // RUN
    affordable = RESOLVING.most_edges / (horizon * RUN * max(degree, 1))
    return max(1, round(min(RESOLVING.steps * batch / horizon, RESOLVING.most_runs, affordable))), batch
