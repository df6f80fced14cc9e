"""Bid prices: the duals of the linear programme over all training episodes, tuned by playing those."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch

from lomar.machine.jit import kernel
from lomar.machine.threads import in_threads, shares
from lomar.matching import Bundles, Edges, Instances, Problem
from lomar.matching.bundles import Uses
from lomar.matching.uses import item_at, size_at, uses_of
from lomar.modes import mode_of
from lomar.prices.parameters import DUALS, PRICE_SEARCH
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.typical import stand_ins
from lomar.prices.values import places_asked

PARTS = 8  # of the arrivals, which threads share
THREADED_FROM = 300_000  # edges

Candidate = TypeVar("Candidate")
Result = TypeVar("Result")


def dual_prices(
    edges: Edges, capacity: np.ndarray, money: bool = False, rounds: int = DUALS.rounds, problem: Problem | None = None
) -> np.ndarray:
    """[U] prices at which each item is asked for as often as it has places, or is free.

    With `money`, a price is for a unit of that, and so is the demand. The `problem` is needed only for its bundles.

    This is projected subgradient descent with Adam's steps. Each item's step has its own scale, so that rare and
    popular items, and cheap and dear ones, converge together. The momentum lets items that compete for the same
    arrivals climb as one; without it, they pass the demand back and forth and stay far too cheap.
    """
    supply = capacity * edges.n_episodes
    bundles, uses = (problem.bundles, problem.uses) if problem else (None, None)
    mean = np.ones(len(capacity)) if money else mean_weights(edges, len(capacity), bundles)
    # Sums of money depend on their order, so the parts must not depend on the number of threads.
    parts = shares(len(edges.progress), PARTS if len(edges.item) >= THREADED_FROM else 1)
    prices, total, drift, square = np.zeros((4, len(capacity)))

    def demand_of(arrivals: range) -> np.ndarray:
        demand = np.zeros(len(capacity))
        _count_demand(edges, uses, arrivals.start, arrivals.stop, prices, money, demand)
        return demand

    for number, step in enumerate(np.geomspace(DUALS.first_step, DUALS.last_step, rounds)):
        excess = np.sum(in_threads(demand_of, parts), 0) - supply
        excess[(prices == 0) & (excess < 0)] = 0
        drift = DUALS.momentum * drift + (1 - DUALS.momentum) * excess
        square = DUALS.momentum * square + (1 - DUALS.momentum) * excess**2
        prices = np.maximum(prices + step * np.maximum(mean, prices) * drift / np.sqrt(square + 1e-9), 0.0)
        prices = np.minimum(prices, DEAREST_MONEY) if money else prices
        total += prices * (number >= rounds - DUALS.averaged)
    return total / DUALS.averaged


def haste(edges: Edges) -> int:
    """By which to divide the rounds of fitting."""
    return 1 if len(edges.item) <= DUALS.fully_fitted else 2


def mean_weights(edges: Edges, n_items: int, bundles: Bundles | None = None) -> np.ndarray:
    """[U] each item's mean weight for a place; for an item without an edge, that of all items."""
    count, total = np.zeros((2, len(bundles) if bundles else n_items))
    _sum_weights(edges, count, total)
    if bundles:
        count, total = bundles.load(count, n_items), bundles.load(total / bundles.places, n_items)
    return np.where(count > 0, total / np.maximum(count, 1), total.sum() / max(count.sum(), 1))


@kernel
def _sum_weights(edges: Edges, count: np.ndarray, total: np.ndarray) -> None:
    for edge in range(len(edges.item)):
        count[edges.item[edge]] += 1
        total[edges.item[edge]] += edges.weight[edge]


@kernel
def _count_demand(
    edges: Edges, uses: Uses | None, first: int, last: int, prices: np.ndarray, money: bool, demand: np.ndarray
) -> None:
    """Count the places that would be asked of each item if none were ever full."""
    for arrival in range(first, last):
        best, best_surplus = 0, 0.0
        for edge in range(edges.first_edge[arrival], edges.first_edge[arrival + 1]):
            at = np.uint64(edge)  # an unsigned index spares the check for a negative one
            weight = edges.weight[at]
            price = 0.0
            choice: Any = np.uint32(edges.item[at])
            for use in uses_of(uses, choice):
                price = price + size_at(uses, use) * prices[item_at(uses, use)]
            surplus = weight - price * (weight if money else 1.0)
            best = edge if surplus > best_surplus else best
            best_surplus = max(surplus, best_surplus)
        if best_surplus > 0:
            for use in uses_of(uses, edges.item[best]):
                demand[item_at(uses, use)] += edges.weight[best] if money else size_at(uses, use)


def once_for_each_sample(fit: Callable[[Instances, Any], Result]) -> Callable[[Instances, Any], Result]:
    """The expert, the baselines and the policy of a run share one sample, and so the work of fitting to it."""
    results: WeakKeyDictionary[Instances, dict[Any, Result]] = WeakKeyDictionary()

    @functools.wraps(fit)
    def fitted(sample: Instances, setting: Any) -> Result:
        if setting not in (own := results.setdefault(sample, {})):
            own[setting] = fit(sample, setting)
        return own[setting]

    return fitted


def recurs(sample: Instances) -> bool:
    """Whether items are worth learning about: they have names, and most of the last episode's came before."""
    if sample.problem.bundles:
        return True
    if sample.problem.item_names is None or len(sample) < 2:
        return sample.problem.item_names is not None
    edges = sample.edges
    seen = np.zeros(sample.problem.n_items, bool)
    last = edges.first_edge[edges.first_arrival[-2]]
    seen[edges.item[:last]] = True
    return bool(seen[edges.item[last:]].sum() >= PRICE_SEARCH.recurring * (len(edges.item) - last))


def capacities_of(sample: Instances) -> np.ndarray:
    """[B, U], or [1, U] if all episodes have the same."""
    return sample.problem.numpy().capacity[None] if sample.capacities is None else sample.capacities


def best_of(candidates: Sequence[Candidate], reward: Callable[[Candidate], float]) -> Candidate:
    """The first of those that earn most. They are tried side by side."""
    return candidates[int(np.argmax(in_threads(reward, candidates)))]


def tuning_episodes(edges: Edges) -> np.ndarray:
    """Episodes from all parts of a sample, few enough to play many times."""
    count = min(edges.n_episodes, max(2, PRICE_SEARCH.edges * edges.n_episodes // max(1, len(edges.item))))
    return np.linspace(0, edges.n_episodes - 1, count).round().astype(np.int64)


class Pricing:
    """The duals of a sample. They suit a fluid of arrivals; for real ones, prices a little off them often do better."""

    def __init__(self, sample: Instances, earns: Callable[[Instances, np.ndarray, np.ndarray], float]) -> None:
        """`earns` plays some episodes by dual descent, given its starting prices and its etas."""
        edges = sample.edges
        self.problem = sample.problem
        self.money = mode_of(sample.problem).money
        self._earns = earns
        rounds = DUALS.rounds // haste(edges)
        self.duals = dual_prices(edges, capacities_of(sample).mean(0), self.money, rounds, self.problem)
        self.means = mean_weights(edges, self.problem.n_items, self.problem.bundles)
        # An item that was never there gets the figures of a typical one.
        degrees = places_asked(edges, self.problem)
        self.stand_in = stand_ins(capacities_of(sample).max(0) > 0, degrees, self.means)
        self.duals = self.duals[self.stand_in]
        self.means = self.means[self.stand_in]
        if not recurs(sample):
            self.duals = self.duals.mean(keepdims=True)
            self.means = self.means.mean(keepdims=True)
        self.tuning = sample.sparse()[torch.from_numpy(tuning_episodes(edges))].each_problem()
        self._descending: dict[float | None, tuple[np.ndarray, np.ndarray]] = {}

    def fixed(self) -> np.ndarray:
        """The prices that earn most if they never change."""
        return self.descending(0.0)[0]

    def descending(self, eta: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The starting prices and the etas with which dual descent earns most."""
        if eta not in self._descending:
            scales = np.full_like(self.means, self.means.mean()), np.maximum(self.duals, self.means)
            usual = self.means  # what a price may be blended with
            if self.money:
                scales = (scales[0] ** -0.5, self.means**-0.5)
                usual = np.ones_like(self.means)
            if eta is None:
                _, etas = self._best([(self.duals, size * scale) for scale in scales for size in PRICE_SEARCH.etas])
            else:
                etas = np.full_like(self.duals, eta)
            prices, _ = self._best([(factor * self.duals, etas) for factor in PRICE_SEARCH.factors])
            blends = [kept * prices + added * usual for kept, added in PRICE_SEARCH.blends]
            prices, _ = self._best([(blend, etas) for blend in (prices, *blends)])
            factors = PRICE_SEARCH.eta_factors if eta is None else (1.0,)
            self._descending[eta] = self._best([(prices, factor * etas) for factor in factors])
        prices, etas = self._descending[eta]
        return prices.copy(), etas.copy()

    def _best(self, candidates: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        return best_of(candidates, lambda candidate: sum(self._earns(part, *candidate) for part in self.tuning))
