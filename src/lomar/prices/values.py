"""The value table: what an item's next place is worth, by the room that it has and the time that is left.

Each item is treated alone. To it, an edge is worth its weight less the best surplus that its arrival has at another
item. A dynamic programme over the training edges, backwards in time, turns those net values into prices.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.machine.formulas import as_float64, as_index, at_least, at_most
from lomar.machine.jit import formula, helper, kernel
from lomar.machine.prefetch import MANY_ITEMS, prefetch
from lomar.machine.threads import in_threads, shares
from lomar.matching import Arrival, Edges, Problem, arrival_at, offsets, runs
from lomar.prices.parameters import VALUE_TABLE


class ValueTable(NamedTuple):
    first_row: np.ndarray  # [U + 1] int64
    block: np.ndarray  # [U] float64: the places in one level of room
    # [periods + 1, rows] float32, at the start of each period. An item's first row is the number of edges that it
    # can still expect, and its row r the price of a place when r levels of room are left. Periods come first, so that
    # what one time of day needs lies together, and stays in the processor's cache.
    cells: np.ndarray

    @classmethod
    def blank(cls, usual: np.ndarray, capacity: np.ndarray, horizon: int) -> "ValueTable":
        """`usual` [U] places are asked of each item in a day. Those far beyond are worth nothing."""
        places = np.clip(capacity, 1, np.ceil(2 * usual) + 4)
        block = np.ceil(places / VALUE_TABLE.most_levels)
        first_row = offsets(1 + np.ceil(places / block).astype(np.int64))
        periods = min(
            horizon,
            int(np.clip(VALUE_TABLE.cells // first_row[-1], VALUE_TABLE.fewest_periods, VALUE_TABLE.most_periods)),
        )
        return cls(first_row, block, np.zeros((periods + 1, first_row[-1]), np.float32))

    def of_items(self, items: np.ndarray) -> "ValueTable":
        """The table in which item u has the rows of `items[u]`."""
        sizes = np.diff(self.first_row)[items]
        return ValueTable(offsets(sizes), self.block[items], self.cells.take(runs(self.first_row[items], sizes), 1))


def fit_values(
    edges: Edges,
    capacity: np.ndarray,
    horizon: int,
    prices: np.ndarray,
    refits: int = VALUE_TABLE.refits,
    like: ValueTable | None = None,
) -> ValueTable:
    """First with other items at their fixed `prices`; then, `refits` times, as the table fills and prices them.

    `capacity` is [U], or [B, U] if each episode has its own. An item's rows are for a day on which it is there.
    The table has the rows and periods of the one that it is to be `like`, if any.
    """
    capacities = np.array(capacity, ndmin=2)
    days = days_present(capacities, edges.n_episodes)
    table = like or ValueTable.blank(np.bincount(edges.item, minlength=len(days)) / days, capacities.max(0), horizon)
    table = table._replace(cells=np.zeros_like(table.cells))
    n_items = len(days)
    periods = len(table.cells) - 1
    first = np.zeros(n_items * periods + 1, np.int64)
    place = np.empty(len(edges.item), np.int32)
    _sort_by_item(edges, float(horizon), periods, first, place)
    net = np.empty(len(edges.item), np.float32)

    def net_values(episodes: range) -> None:
        room = np.zeros(n_items)
        _net_values(edges, episodes.start, episodes.stop, float(horizon), table, fixed, capacities, room, place, net)

    def programme(items: range) -> None:
        _programme(refit, (items.start, items.stop), first, net, 1 / days, np.zeros(VALUE_TABLE.most_levels))

    for number in range(1 + refits):
        fixed = prices[: 0 if number else None]
        refit = table._replace(cells=np.zeros_like(table.cells))
        in_threads(net_values, shares(edges.n_episodes))
        in_threads(programme, shares(n_items, 16))
        # Items that share arrivals overshoot in turn, unless each refit moves the table only part of the way.
        table.cells[:] += (refit.cells - table.cells) / min(1 + number, 2)
    return table


def places_asked(edges: Edges, problem: Problem) -> np.ndarray:
    """[U] of each item, by all the edges."""
    return problem.load_of(np.bincount(edges.item, minlength=problem.n_choices))


def days_present(capacities: np.ndarray, episodes: int) -> np.ndarray:
    """[U] the episodes in which each item had any capacity, and at least 1. `capacities` is [B, U] or [1, U]."""
    return np.maximum((capacities > 0).mean(0) * episodes, 1.0)


@formula
def price_of(table: ValueTable, item: Any, room: Any, progress: Any, skipped: Any = 0) -> Any:
    """The worth of one of the `room` places that the item has left. The table begins after `skipped` rows."""
    first = skipped + table.first_row[item]
    levels = table.first_row[item + 1] - table.first_row[item] - 1
    level = at_least((room - 0.5) / table.block[item] + 0.5, 1.0)
    below = between_periods(table, first + at_most(as_index(level), levels), progress)
    above = between_periods(table, first + at_most(as_index(level) + 1, levels), progress)
    beyond = at_most(levels / level, 1.0)  # below 1 only if the item has more capacity than in training
    return (below + (level - as_index(level)) * (above - below)) * beyond


@formula
def edges_to_come(table: ValueTable, item: Any, progress: Any) -> Any:
    return between_periods(table, table.first_row[item], progress)


@formula
def between_periods(table: ValueTable, row: Any, progress: Any) -> Any:
    periods = len(table.cells) - 1
    time = at_most(progress, 1.0) * periods
    period = at_most(as_index(time), periods - 1)
    earlier, later = as_float64(table.cells[period, row]), as_float64(table.cells[period + 1, row])
    return earlier + (time - period) * (later - earlier)


@helper
def prefetch_prices(table: ValueTable, items: np.ndarray, progress: float, skipped: int) -> None:
    """Each item's first row and last, and so all the rows of one that has few places."""
    periods = len(table.cells) - 1
    period = min(int(progress * periods), periods - 1)
    around = table.cells[period], table.cells[period + 1]
    for item in items[: len(items) * (len(table.block) >= MANY_ITEMS)]:
        prefetch(around, skipped + table.first_row[item])
        prefetch(around, skipped + table.first_row[item + 1] - 1)


@helper
def period_of(progress: float, periods: int) -> int:
    return min(max(math.ceil(progress * periods - 1e-9) - 1, 0), periods - 1)


@kernel
def _sort_by_item(edges: Edges, horizon: float, periods: int, first: np.ndarray, place: np.ndarray) -> None:
    """A counting sort: edge e goes to `place[e]`; item u's edges in period p begin at `first[u * periods + p]`."""
    for episode in range(len(edges.first_arrival) - 1):
        for t, index in enumerate(range(edges.first_arrival[episode], edges.first_arrival[episode + 1])):
            progress = arrival_at(edges, index, t, horizon).progress
            period = period_of(progress, periods)
            for edge in range(edges.first_edge[index], edges.first_edge[index + 1]):
                place[edge] = edges.item[edge] * periods + period
                first[place[edge]] += 1
    for bucket in range(1, len(first)):
        first[bucket] += first[bucket - 1]
    for edge in range(len(place)):
        first[place[edge]] -= 1
        place[edge] = first[place[edge]]


@kernel
def _net_values(
    edges: Edges,
    first_episode: int,
    last_episode: int,
    horizon: float,
    table: ValueTable,
    fixed: np.ndarray,
    capacities: np.ndarray,
    room: np.ndarray,
    place: np.ndarray,
    net: np.ndarray,
) -> None:
    """Play the episodes by the `fixed` prices or, if there are none, by the table; note each edge's net value."""
    for episode in range(first_episode, last_episode):
        first, last = edges.first_arrival[episode], edges.first_arrival[episode + 1]
        for item in edges.item[edges.first_edge[first] : edges.first_edge[last]]:
            room[item] = capacities[episode % len(capacities), item]
        for index in range(first, last):
            arrival = arrival_at(edges, index, index - first, horizon)
            best, best_surplus, next_surplus = _two_best(arrival, table, fixed, room)
            for edge in range(len(arrival.item)):
                elsewhere = next_surplus if edge == best else best_surplus
                net[place[edges.first_edge[index] + edge]] = arrival.weight[edge] - elsewhere
            if best >= 0:
                room[arrival.item[best]] -= 1


@helper
def _two_best(arrival: Arrival, table: ValueTable, fixed: np.ndarray, room: np.ndarray) -> tuple[int, float, float]:
    """The edge with the largest surplus (-1 if none is positive), that surplus, and the next; each at least 0."""
    best = -1
    best_surplus = 0.0
    next_surplus = 0.0
    for edge, item in enumerate(arrival.item):
        if len(fixed) or room[item] > 0:
            price = fixed[item] if len(fixed) else price_of(table, item, room[item], arrival.progress)
            surplus = arrival.weight[edge] - price
            next_surplus = max(next_surplus, min(surplus, best_surplus))
            if surplus > best_surplus:
                best, best_surplus = edge, surplus
    return best, best_surplus, next_surplus


@kernel
def _programme(
    table: ValueTable, items: tuple[int, int], first: np.ndarray, net: np.ndarray, share: np.ndarray, row: np.ndarray
) -> None:
    """Fill these items' rows, from the last period to the first. A training edge counts as `share` [U] of an edge."""
    periods = len(table.cells) - 1
    for item in range(items[0], items[1]):
        starts = first[item * periods : (item + 1) * periods + 1]
        cells = table.cells[:, table.first_row[item] : table.first_row[item + 1]]
        prices = row[: cells.shape[1] - 1]
        reach = VALUE_TABLE.enough_edges * periods // (2 * max(starts[-1] - starts[0], 1))
        prices.fill(0.0)
        for period in range(periods - 1, -1, -1):
            earliest, latest = max(period - reach, 0), min(period + reach + 1, periods)
            chance = share[item] / (latest - earliest)
            for value in net[starts[earliest] : starts[latest]]:
                _offer(prices, value, chance / table.block[item])
            cells[period, 0] = cells[period + 1, 0] + chance * (starts[latest] - starts[earliest])
            for level in range(len(prices)):
                cells[period, 1 + level] = prices[level]


@helper
def _offer(prices: np.ndarray, value: float, chance: float) -> None:
    """The prices just before an edge that comes with this chance. They fall as room grows."""
    for level in range(len(prices) - 1, -1, -1):
        if value <= prices[level]:
            break
        worth = min(value, prices[level - 1]) if level else value
        prices[level] += chance * (worth - prices[level])
