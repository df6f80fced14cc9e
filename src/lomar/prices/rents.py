"""The price of a place that comes back: a rent for the time that it is held, as far as the episode lasts."""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper
from lomar.matching import Edges
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger
from lomar.prices.parameters import READING
from lomar.prices.today import Today

# What the training days showed of an item: what it earns in a unit of time, its mean duration, and the places that
# its share of the arrivals would keep in use.
RATE, DURATION, LOAD = range(3)
MARKS = 33  # of progress, at which the time that is left is known


class Rents(NamedTuple):
    items: np.ndarray = np.zeros((0, 3))  # [U, 3]
    time_left: np.ndarray = np.zeros(0)  # [MARKS]
    fixed: float = 1.0  # a factor on the rate, for the rent that never changes
    loaded: float = 1.0  # likewise for the one that follows today's level and the item's load
    power: float = 1.0  # of that load


def measure_rents(edges: Edges, n_items: int, period: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """`Rents.items` and `time_left`. An item with few edges is taken to be like all of them.

    With a `period`, jobs run on into later episodes, and pay for all of their time.
    """
    gaps = np.diff(edges.time)[edges.position[1:] > 0]
    last = edges.time[edges.first_arrival[1:] - 1]
    left = last.repeat(edges.lengths) - edges.time + (np.median(gaps[gaps > 0]) / 2 if (gaps > 0).any() else 1.0)
    span = left[edges.first_arrival[:-1]]
    if period:
        span = np.full(len(span), period)
        left += edges.duration.max(initial=0, where=np.isfinite(edges.duration))
    duration = edges.duration.clip(span.mean() * 1e-6, left.max())

    def mean_of(values: np.ndarray) -> np.ndarray:
        return (np.bincount(edges.item, values, n_items) + values.mean()) / (np.bincount(edges.item, None, n_items) + 1)

    load = np.bincount(edges.item, duration / edges.degrees.repeat(edges.degrees), n_items) / span.sum()
    items = np.column_stack([mean_of(edges.weight) / mean_of(duration), mean_of(duration), load])
    return items, np.quantile(left, np.linspace(1, 0, MARKS))


@helper
def read_rates(rents: Rents, today: Today, arrival: Arrival) -> None:
    """Today's level is that of what edges earn in a unit of time."""
    day = today.day[0]
    earned = 0.0
    usual = 0.0
    for edge, item in enumerate(arrival.item):
        earned += arrival.weight[edge]
        usual += rents.items[item, RATE] * min(arrival.duration[edge], rents.time_left[0])
    if usual > 0:
        day["count"] += 1
        day["log_level"] += (math.log(earned / usual) - day["log_level"]) / (
            day["count"] + READING.usual_level_counts_for
        )


@helper
def time_left(rents: Rents, progress: float) -> float:
    mark = min(progress, 1.0) * (MARKS - 1)
    below = min(int(mark), MARKS - 2)
    return rents.time_left[below] + (mark - below) * (rents.time_left[below + 1] - rents.time_left[below])


@helper
def rents_of(rents: Rents, today: Today, ledger: CompiledLedger, arrival: Arrival, edge: int) -> tuple[float, float]:
    """What the edge would pay at the fixed rent, and at the loaded one."""
    item = arrival.item[edge]
    usual = rents.items[item, RATE] * min(arrival.duration[edge], time_left(rents, arrival.progress))
    load = ((ledger.used[item] + 1) / ledger.capacity[item]) ** rents.power
    return rents.fixed * usual, rents.loaded * usual * math.exp(today.day[0]["log_level"]) * load
