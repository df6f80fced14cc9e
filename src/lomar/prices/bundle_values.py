"""The value table for bundles. A bundle takes several places at once, so a cell is what all of an item's room is worth.

Each item is still treated alone. To it, an edge is worth its weight less the prices of the bundle's other items, and
less the best surplus among the arrival's other edges, as they stood when the training days were played.
"""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper, kernel
from lomar.machine.threads import in_threads, shares
from lomar.matching import Arrival, Edges, Problem, arrival_at, offsets, runs
from lomar.matching.bundles import Uses
from lomar.matching.uses import uses_of
from lomar.prices.parameters import VALUE_TABLE
from lomar.prices.values import ValueTable, between_periods, days_present, period_of, places_asked

OFFER = np.dtype([("net", "f4"), ("size", "f4")])  # one use by one edge


class Offers(NamedTuple):
    """All uses by all edges, in order of their item and then of their period."""

    first_of_edge: np.ndarray  # [E + 1] where each edge's uses begin in `place`
    place: np.ndarray  # of each in `offers`
    first: np.ndarray  # item u's offers in period p begin at [u * periods + p]
    offers: np.ndarray  # OFFER

    @classmethod
    def of(cls, edges: Edges, uses: Uses, horizon: int, periods: int) -> "Offers":
        counts = np.diff(uses.first)[edges.item]
        use = runs(uses.first[edges.item], counts)
        period = np.empty(len(edges.progress), np.int64)
        _periods(edges, float(horizon), periods, period)
        bucket = uses.item[use] * periods + period.repeat(edges.degrees).repeat(counts)
        order = bucket.argsort(kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        offers = np.zeros(len(order), OFFER)
        offers["size"] = uses.size[use[order]]
        return cls(offsets(counts), place, offsets(np.bincount(bucket, minlength=len(uses.bounds) * periods)), offers)


class Pass(NamedTuple):
    """What it takes to play training days."""

    edges: Edges
    uses: Uses
    horizon: float
    capacities: np.ndarray  # [B, U] or [1, U]
    table: ValueTable
    fixed: np.ndarray  # [U] prices that serve in the table's place, with no limit on room; or empty


def fit_bundle_values(
    problem: Problem,
    edges: Edges,
    capacities: np.ndarray,
    horizon: int,
    prices: np.ndarray,
    refits: int = VALUE_TABLE.refits,
    like: ValueTable | None = None,
) -> ValueTable:
    """As `fit_values` does for items."""
    uses = problem.uses
    assert uses is not None
    days = days_present(capacities, edges.n_episodes)
    table = like or ValueTable.blank(places_asked(edges, problem) / days, capacities.max(0), horizon)
    table = table._replace(cells=np.zeros_like(table.cells))
    offers = Offers.of(edges, uses, horizon, len(table.cells) - 1)

    def net_values(episodes: range) -> None:
        _net_values(played, episodes.start, episodes.stop, np.zeros(problem.n_items), offers)

    def programme(items: range) -> None:
        _programme(refit, items.start, items.stop, offers, 1 / days, np.zeros(1 + VALUE_TABLE.most_levels))

    for number in range(1 + refits):
        played = Pass(edges, uses, float(horizon), capacities, table, prices[: 0 if number else None])
        refit = table._replace(cells=np.zeros_like(table.cells))
        in_threads(net_values, shares(edges.n_episodes))
        in_threads(programme, shares(problem.n_items, 16))
        table.cells[:] += (refit.cells - table.cells) / min(1 + number, 2)
    return table


@helper
def cost_of(table: ValueTable, item: int, room: float, size: float, progress: float, skipped: int) -> float:
    """The worth of `size` of the `room` places that the item has left. The table begins after `skipped` rows."""
    return _worth_of(table, item, room, progress, skipped) - _worth_of(table, item, room - size, progress, skipped)


@helper
def _worth_of(table: ValueTable, item: int, room: float, progress: float, skipped: int) -> float:
    """Beyond the table's last level, a further place is worth ever less, as in `price_of`."""
    first = skipped + table.first_row[item]
    levels = table.first_row[item + 1] - table.first_row[item] - 1
    level = max(room, 0.0) / table.block[item]
    lower = min(int(level), levels - 1)
    below = between_periods(table, first + lower, progress) if lower else 0.0
    above = between_periods(table, first + lower + 1, progress)
    further = level - lower if level <= levels else 1 + levels * math.log(level / levels)
    return below + further * (above - below)


@kernel
def _periods(edges: Edges, horizon: float, periods: int, period: np.ndarray) -> None:
    for episode in range(len(edges.first_arrival) - 1):
        for t, index in enumerate(range(edges.first_arrival[episode], edges.first_arrival[episode + 1])):
            period[index] = period_of(arrival_at(edges, index, t, horizon).progress, periods)


@kernel
def _net_values(played: Pass, first_episode: int, last_episode: int, room: np.ndarray, offers: Offers) -> None:
    """Play the episodes, and note what each edge was worth to each of its items."""
    edges = played.edges
    uses = played.uses
    for episode in range(first_episode, last_episode):
        for item in range(len(room)):
            room[item] = played.capacities[episode % len(played.capacities), item]
        first = edges.first_arrival[episode]
        for index in range(first, edges.first_arrival[episode + 1]):
            arrival = arrival_at(edges, index, index - first, played.horizon)
            best, best_surplus, next_surplus = _two_best(played, arrival, room)
            for edge in range(len(arrival.item)):
                places = offers.place[offers.first_of_edge[edges.first_edge[index] + edge] :]
                _note(played, arrival, edge, room, next_surplus if edge == best else best_surplus, places, offers)
            if best >= 0:
                for use in uses_of(uses, arrival.item[best]):
                    room[uses.item[use]] -= uses.size[use]


@helper
def _cost_of_use(played: Pass, use: int, room: np.ndarray, progress: float) -> float:
    """Infinite if it does not fit."""
    item = played.uses.item[use]
    size = played.uses.size[use]
    if len(played.fixed):
        return size * played.fixed[item]
    return cost_of(played.table, item, room[item], size, progress, 0) if size <= room[item] else math.inf


@helper
def _two_best(played: Pass, arrival: Arrival, room: np.ndarray) -> tuple[int, float, float]:
    """The edge with the largest surplus (-1 if none is positive), that surplus, and the next; each at least 0."""
    best = -1
    best_surplus = 0.0
    next_surplus = 0.0
    for edge, bundle in enumerate(arrival.item):
        surplus = arrival.weight[edge]
        for use in uses_of(played.uses, bundle):
            surplus -= _cost_of_use(played, use, room, arrival.progress)
        next_surplus = max(next_surplus, min(surplus, best_surplus))
        if surplus > best_surplus:
            best, best_surplus = edge, surplus
    return best, best_surplus, next_surplus


@helper
def _note(
    played: Pass, arrival: Arrival, edge: int, room: np.ndarray, elsewhere: float, places: np.ndarray, offers: Offers
) -> None:
    """An edge is worth nothing to an item if another of its items has no room for it."""
    bundle = arrival.item[edge]
    left = arrival.weight[edge] - elsewhere
    full = 0
    for number, use in enumerate(uses_of(played.uses, bundle)):
        cost = _cost_of_use(played, use, room, arrival.progress)
        offers.offers[places[number]]["net"] = cost
        full += cost == math.inf
        left -= cost if cost < math.inf else 0.0
    for place in places[: played.uses.first[bundle + 1] - played.uses.first[bundle]]:
        offer = offers.offers[place]
        is_full = offer["net"] == math.inf
        offer["net"] = 0.0 if full > is_full else left + (0.0 if is_full else offer["net"])


@kernel
def _programme(
    table: ValueTable, first_item: int, last_item: int, offers: Offers, share: np.ndarray, row: np.ndarray
) -> None:
    """Fill these items' rows, from the last period to the first. A training edge counts as `share` [U] of an edge."""
    periods = len(table.cells) - 1
    for item in range(first_item, last_item):
        starts = offers.first[item * periods : (item + 1) * periods + 1]
        cells = table.cells[:, table.first_row[item] : table.first_row[item + 1]]
        worth = row[: cells.shape[1]]  # of no room, of one level, and so on
        reach = VALUE_TABLE.enough_edges * periods // (2 * max(starts[-1] - starts[0], 1))
        worth.fill(0.0)
        for period in range(periods - 1, -1, -1):
            earliest, latest = max(period - reach, 0), min(period + reach + 1, periods)
            chance = share[item] / (latest - earliest)
            asked = 0.0
            for offer in offers.offers[starts[earliest] : starts[latest]]:
                asked += offer["size"]
                if offer["net"] > 0:
                    _offer(worth, offer["net"], offer["size"] / table.block[item], chance)
            cells[period, 0] = cells[period + 1, 0] + chance * asked
            for level in range(1, len(worth)):
                cells[period, level] = worth[level]


@helper
def _offer(worth: np.ndarray, value: float, levels: float, chance: float) -> None:
    """The worth of each room just before an edge that comes with this chance, and takes this many levels."""
    whole = math.ceil(levels)
    spared = whole - levels  # of the lowest of those
    for level in range(len(worth) - 1, whole - 1, -1):
        after = worth[level - whole] + spared * (worth[level - whole + 1] - worth[level - whole])
        worth[level] += chance * max(value + after - worth[level], 0.0)


def opening_prices(table: ValueTable, capacity: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """[U] for each of the `usual` places, before the first arrival. Where sizes differ, one place alone misleads."""
    sizes = np.minimum(usual, capacity).clip(1)
    costs = np.empty(len(sizes))
    _opening_costs(table, np.array(capacity, np.float64), sizes, costs)
    return costs / sizes


@kernel
def _opening_costs(table: ValueTable, capacity: np.ndarray, sizes: np.ndarray, costs: np.ndarray) -> None:
    for item in range(len(costs)):
        costs[item] = cost_of(table, item, capacity[item], sizes[item], 0.0, 0)
