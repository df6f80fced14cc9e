"""Bid prices: the duals of the capacity constraints in the linear programme over all training episodes."""

import numpy as np

from lomar.machine.jit import kernel
from lomar.machine.threads import in_threads, shares
from lomar.matching.edges import Edges
from lomar.prices.resolving import DEAREST_MONEY

ROUNDS = 160
STEPS = (0.25, 0.002)  # the first and the last, as shares of the item's own scale
MEMORY = 0.7  # the share of the running means that each round keeps
AVERAGED = 26  # the last rounds, whose mean is the result
PARTS = 8
THREADED_FROM = 300_000  # edges


def dual_prices(edges: Edges, capacity: np.ndarray, money: bool = False) -> np.ndarray:
    """[U] prices at which each item is asked for as often as it has places, or is free.

    With `money`, a price is for a unit of that, and so is the demand.

    This is projected subgradient descent with Adam's steps. Each item's step has its own scale, so that rare and
    popular items, and cheap and dear ones, converge together. The momentum lets items that compete for the same
    arrivals climb as one; without it, they pass the demand back and forth and stay far too cheap.
    """
    supply, mean = (
        capacity * edges.n_episodes,
        np.ones(len(capacity)) if money else mean_weights(edges, len(capacity)),
    )
    # Sums of money depend on their order, so the parts must not depend on the number of threads.
    parts = shares(len(edges.progress), PARTS if len(edges.item) >= THREADED_FROM else 1)
    prices, total, drift, square = np.zeros((4, len(capacity)))

    def demand_of(arrivals: range) -> np.ndarray:
        demand = np.zeros(len(capacity))
        _count_demand(edges, arrivals.start, arrivals.stop, prices, money, demand)
        return demand

    for number, step in enumerate(np.geomspace(*STEPS, ROUNDS)):
        excess = np.sum(in_threads(demand_of, parts), 0) - supply
        excess[(prices == 0) & (excess < 0)] = 0
        drift, square = MEMORY * drift + (1 - MEMORY) * excess, MEMORY * square + (1 - MEMORY) * excess**2
        prices = np.maximum(prices + step * np.maximum(mean, prices) * drift / np.sqrt(square + 1e-9), 0.0)
        prices = np.minimum(prices, DEAREST_MONEY) if money else prices
        total += prices * (number >= ROUNDS - AVERAGED)
    return total / AVERAGED


def mean_weights(edges: Edges, n_items: int) -> np.ndarray:
    """[U] each item's mean edge weight; for an item without an edge, that of all items."""
    count, total = np.zeros((2, n_items))
    _sum_weights(edges, count, total)
    return np.where(count > 0, total / np.maximum(count, 1), total.sum() / max(count.sum(), 1))


@kernel
def _sum_weights(edges: Edges, count: np.ndarray, total: np.ndarray) -> None:
    for edge in range(len(edges.item)):
        count[edges.item[edge]] += 1
        total[edges.item[edge]] += edges.weight[edge]


@kernel
def _count_demand(edges: Edges, first: int, last: int, prices: np.ndarray, money: bool, demand: np.ndarray) -> None:
    """Count the arrivals that would go to each item if none were ever full."""
    for arrival in range(first, last):
        best, best_surplus = 0, 0.0
        for edge in range(edges.first_edge[arrival], edges.first_edge[arrival + 1]):
            at = np.uint64(edge)  # an unsigned index spares the check for a negative one
            weight, price = edges.weight[at], prices[np.uint32(edges.item[at])]
            surplus = weight - price * (weight if money else 1.0)
            best = edge if surplus > best_surplus else best
            best_surplus = max(surplus, best_surplus)
        if best_surplus > 0:
            demand[edges.item[best]] += edges.weight[best] if money else 1.0
