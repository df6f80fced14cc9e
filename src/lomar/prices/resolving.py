"""Finding the duals again as the day goes, for the room that is left and the arrivals that are still expected.

The work is spread evenly, so that no arrival waits for a whole solve. Each arrival tries some of the forecast's at
the present prices. When a batch of them is complete, every price takes a subgradient step.
"""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.dispatch import either
from lomar.machine.jit import helper
from lomar.matching.bundles import Uses
from lomar.matching.uses import has_bundles, uses_of
from lomar.modes.base import CompiledLedger
from lomar.modes.compiled import can_take
from lomar.prices.parameters import RESOLVING
from lomar.prices.today import Today

DEAREST_MONEY = 0.999  # the highest price for a unit of a budget
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken
RUN = 8  # neighbours in the forecast that are tried together, as they lie together in memory
SOLVING = np.dtype(
    [
        ("shift", "f8"),  # the item's price less its starting one, both as on a usual day
        ("demand", "f8"),  # in this batch
        ("slope", "f8"),  # in this batch, a weight of the forecast has the surplus slope * weight - cost
        ("cost", "f8"),
    ]
)


class Forecast(NamedTuple):
    """The arrivals of the latest training days, in order of their progress, with weights as on a usual day."""

    first_edge: np.ndarray = np.zeros(1, np.int64)  # [A + 1]
    item: np.ndarray = np.zeros(0, np.int32)
    weight: np.ndarray = np.zeros(0, np.float32)
    runs: int = 0  # that are tried for each real arrival
    batch: int = 1  # runs for each step
    place: float = 1.0  # the capacity that a usual match takes


class Solver(NamedTuple):
    """What re-solving reads of a rule."""

    forecast: Forecast
    prices: np.ndarray  # [U] at the start of an episode
    steps: np.ndarray  # [U] by which they move


@helper
def resolve(solver: Solver, items: np.ndarray, today: Today, ledger: CompiledLedger, t: int) -> None:
    """Do the work that falls to the arrival after `t` others. `items` is [U] SOLVING."""
    day = today.day[0]
    forecast = solver.forecast
    size = len(solver.forecast.first_edge) - 1
    length = min(RUN, size)
    first = min(int(day["progress"] * size), size - length)
    counts_for = day["horizon"] * max(1 - day["progress"], 0.0) / (forecast.batch * length)
    if ledger.money:
        counts_for *= math.exp(day["log_level"])
    for number in range(t * forecast.runs, (t + 1) * forecast.runs):
        if number % forecast.batch == 0:
            if number:
                _step(solver, items, today, ledger, counts_for)
            _post(solver.prices, items, today, ledger)
        along = number * GOLDEN
        start = first + int((along - int(along)) * (size - length - first + 1))
        for arrival in range(start, start + length):
            _try(forecast, items, arrival, ledger)


@helper
def _try_items(forecast: Forecast, items: np.ndarray, arrival: int, ledger: CompiledLedger) -> None:
    first, last = np.uint64(forecast.first_edge[arrival]), np.uint64(forecast.first_edge[arrival + 1])
    best, best_surplus = first, 0.0
    for edge in range(first, last):  # unsigned indices spare the check for negative ones
        own = items[np.uint32(forecast.item[edge])]
        surplus = own["slope"] * forecast.weight[edge] - own["cost"]
        best = edge if surplus > best_surplus else best  # type: ignore[assignment]
        best_surplus = max(surplus, best_surplus)
    if best_surplus > 0:
        items[forecast.item[best]]["demand"] += forecast.weight[best] if ledger.money else 1.0


@helper
def _try_bundles(forecast: Forecast, items: np.ndarray, arrival: int, ledger: CompiledLedger) -> None:
    uses = ledger.uses
    best, best_surplus = 0, 0.0
    for edge in range(forecast.first_edge[arrival], forecast.first_edge[arrival + 1]):
        bundle = forecast.item[edge]
        surplus = float(forecast.weight[edge])
        for use in uses_of(uses, bundle):
            surplus -= uses.size[use] * items[uses.item[use]]["cost"]
        if surplus > best_surplus and can_take(ledger, bundle):
            best, best_surplus = bundle, surplus
    if best_surplus > 0:
        for use in uses_of(uses, best):
            items[uses.item[use]]["demand"] += uses.size[use]


@helper
def _own_rise(uses: None, today: Today, item: int) -> float:
    return today.items[item]["rise"]


@helper
def _no_rise(uses: Uses, today: Today, item: int) -> float:
    """The day is read by bundle, which tells no item's own level."""
    return 0.0


_try = either(_try_items, _try_bundles, second_if=has_bundles)
rise_of = either(_own_rise, _no_rise, second_if=has_bundles)  # of an item's level today, against the day's


@helper
def _step(solver: Solver, items: np.ndarray, today: Today, ledger: CompiledLedger, counts_for: float) -> None:
    """Each price follows its item's demand less its room. An arrival that was tried `counts_for` this many."""
    for item, own in enumerate(items):
        room = ledger.capacity[item] - ledger.used[item]
        if room > 0:
            demand = own["demand"] * counts_for * (1 + rise_of(ledger.uses, today, item) * ledger.money)
            excess = min(
                (demand - room) / (room + RESOLVING.caution * counts_for * solver.forecast.place), RESOLVING.most_excess
            )
            price = max(solver.prices[item] + own["shift"] + solver.steps[item] * excess, 0.0)
            own["shift"] = (min(price, DEAREST_MONEY) if ledger.money else price) - solver.prices[item]


@helper
def _post(prices: np.ndarray, items: np.ndarray, today: Today, ledger: CompiledLedger) -> None:
    """Set the terms for the next batch. A full item is offered nothing."""
    for item, own in enumerate(items):
        level = (1 + rise_of(ledger.uses, today, item)) * (ledger.used[item] < ledger.capacity[item])
        price = level * (prices[item] + own["shift"])
        own["demand"] = 0.0
        own["slope"], own["cost"] = (level - price, 0.0) if ledger.money else (level, price)
