"""Reading the day from its arrivals so far: its traffic, and the level of its weights, overall and for each item.

Each figure is a deviation from a usual day, on a log scale. It is believed as far as training days deviated so, or
else once it is too large to be chance. A reading depends on no decision, and on no later arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper
from lomar.matching import Arrival
from lomar.prices.parameters import READING

DAY = np.dtype(
    [
        ("horizon", "f8"),  # the arrivals to expect today in all
        ("progress", "f8"),  # the share of them that has come
        ("log_level", "f8"),  # of today's weights against the usual ones
        ("count", "f8"),  # of the arrivals that had an edge
        ("mean", "f8"),  # of their deviations
        ("recent_mean", "f8"),
        ("agreement", "f8"),  # the sum of each edge's deviation times its item's earlier ones
        ("agreement_weight", "f8"),
        ("agreement_noise", "f8"),
        ("clock", "f8"),  # the progress that the last arrival's time showed
        ("lean", "f8"),  # ln of the power of the clock's progress that gives today's
        ("volume", "f8"),  # the arrivals in all if today goes on as it has since it began
        ("timed", "f8"),  # arrivals after `READING.dawn`
        ("log_clocks", "f8"),  # the sum of ln(the clock's progress / READING.dawn) over them
        ("recent_wait", "f8"),  # the mean wait for an arrival against the expected one, less 1
    ]
)
ITEM_TODAY = np.dtype(
    [
        ("rise", "f8"),  # its level against the day's, less 1
        ("log_level", "f8"),  # the same on a log scale
        ("latest", "f8"),  # its last edge's deviation from that
        ("count", "f8"),  # of its edges, in which older ones fade
        ("total", "f8"),  # of their deviations
        ("mark", "f8"),  # the day's count at its last edge; without item statistics, the progress at its first
    ]
)


class Spreads(NamedTuple):
    """Variances on the training days, on a log scale."""

    level: float = 0.0  # of a day's weights
    arrival: float = 0.0  # of an arrival's mean weight about its day's level
    shared: float = 0.0  # the part of that which all its edges have in common
    edge: float = 0.0  # the rest, for one edge
    item: float = 0.0  # of an item's level about its day's
    volume: float = 0.0  # of a day's arrivals
    lean: float = 0.0
    bursts: float = 0.0  # of counts of arrivals, against those of a Poisson process


class Usual(NamedTuple):
    """What the training days were like. Without it, every day is taken to be a usual one."""

    log_weights: np.ndarray = np.zeros((0, 1))  # [U, periods] the mean; one row for all items if they have no names
    leads: np.ndarray = np.zeros(0)  # [U] how far each item's edges lie above what their arrivals' others suggest
    spreads: Spreads = Spreads()


class Today(NamedTuple):
    """All zeros before the first arrival."""

    day: np.ndarray  # [1] DAY
    items: np.ndarray  # [U] ITEM_TODAY


@helper
def read_arrival(usual: Usual, today: Today, arrival: Arrival, horizon: float) -> None:
    """`horizon` is the number of arrivals on a usual day."""
    day = today.day[0]
    day["horizon"] = horizon
    day["progress"] = arrival.progress
    if len(usual.log_weights) and arrival.timed:
        _read_traffic(usual.spreads, today, arrival, horizon)
    if len(usual.log_weights) and len(arrival.item):
        _read_weights(usual, today, arrival)


@helper
def believed(deviation: float, noise: float, spread: float) -> float:
    """The posterior mean of a deviation that is seen with this `noise`, and usually has this `spread`."""
    usual = noise + spread + 1e-12
    unusual = noise + spread + READING.unusual_spread
    surprise = min(deviation * deviation * (1 / usual - 1 / unusual) / 2, 50.0)
    odds = READING.unusual_odds * math.sqrt(usual / unusual) * math.exp(surprise)
    return deviation * (spread / usual + odds * (spread + READING.unusual_spread) / unusual) / (1 + odds)


@helper
def _read_traffic(spreads: Spreads, today: Today, arrival: Arrival, horizon: float) -> None:
    """Arrivals are taken to add up as volume * progress ^ e^lean, unless the recent ones have not."""
    day = today.day[0]
    count = arrival.t + 1.0
    clock = min(max(arrival.progress, day["clock"], 1e-9), 1.0)
    recent = max(READING.recent_share * day["volume"], READING.fewest_recent)
    if day["clock"] > READING.dawn:
        power = math.exp(day["lean"])
        wait = day["volume"] * (clock**power - day["clock"] ** power)
        day["recent_wait"] += (wait - 1 - day["recent_wait"]) / recent
    if clock > READING.dawn:
        day["timed"] += 1
        day["log_clocks"] += math.log(clock / READING.dawn)
        ages = count * math.log(clock / READING.dawn) - day["log_clocks"]
        lean = math.log((day["timed"] + 1) / (ages + 1))
        day["lean"] = believed(lean, spreads.bursts / (1 + (day["timed"] + ages) / 2), spreads.lean)
    passed = clock ** math.exp(day["lean"])
    expected = horizon * passed
    noise = spreads.bursts * (1 - passed) * 2 / (count + expected)
    day["volume"] = horizon * math.exp(believed(math.log((count + 0.5) / (expected + 1.0)), noise, spreads.volume))
    day["clock"] = clock

    if _outruns_the_clock(today, count, horizon):
        by_the_clock = horizon * (1 - clock)
        to_come = min(max(horizon - count, READING.least_to_come * by_the_clock), by_the_clock)
    else:
        evenly = day["volume"] * (1 - passed)
        to_come = min(max(day["volume"] - count, evenly / 2), 2 * evenly + 1)
        to_come *= math.exp(believed(-math.log(1 + day["recent_wait"]), spreads.bursts / recent, 0.0))
    day["horizon"] = count + to_come
    day["progress"] = count / (count + to_come)


@helper
def _outruns_the_clock(today: Today, count: float, horizon: float) -> bool:
    """Whether arrivals come so early that they are better counted against a usual day's.

    A rush in hours that are usually quiet would else be read as a day with a hundred times the traffic. On a day that
    is really so busy, the rush goes on after dawn, and the lean stays near 0.
    """
    day = today.day[0]
    if day["clock"] <= READING.dawn:
        return count > READING.dawn * horizon + READING.fewest_recent
    return math.exp(day["lean"]) < READING.least_power


@helper
def _read_weights(usual: Usual, today: Today, arrival: Arrival) -> None:
    day = today.day[0]
    spreads = usual.spreads
    degree = len(arrival.item)
    periods = usual.log_weights.shape[1]
    period = min(int(day["progress"] * periods), periods - 1)
    total = 0.0
    for edge, item in enumerate(arrival.item):
        own = today.items[item]
        usually = usual.log_weights[item if len(usual.log_weights) > 1 else 0, period]
        own["latest"] = math.log(arrival.weight[edge]) - usually - own["log_level"]
        total += own["latest"]

    day["count"] += 1
    recent = max(READING.recent_share * day["horizon"], READING.fewest_recent)
    day["mean"] += (total / degree - day["mean"]) / day["count"]
    day["recent_mean"] += (total / degree - day["recent_mean"]) / min(day["count"], recent)
    level = believed(day["mean"], spreads.arrival / day["count"], spreads.level)
    if day["count"] > recent:
        level += believed(day["recent_mean"] - level, spreads.arrival / recent, 0.0)
    day["log_level"] = level
    if len(usual.log_weights) > 1:
        _read_items(usual, today, arrival, total - degree * level, 2 * recent)
    else:
        _note_newcomers(today, arrival)


@helper
def _note_newcomers(today: Today, arrival: Arrival) -> None:
    for item in arrival.item:
        own = today.items[item]
        if not own["count"]:
            own["count"] = 1.0
            own["mark"] = arrival.progress


@helper
def _read_items(usual: Usual, today: Today, arrival: Arrival, total: float, memory: float) -> None:
    """An edge is judged against the arrival's others, whose deviations add up to `total` with it.

    Items are believed to differ today as far as an edge's deviation has agreed with its item's earlier ones.
    Evidence fades over `memory` arrivals.
    """
    day = today.day[0]
    spreads = usual.spreads
    others = len(arrival.item) - 1
    weight = day["agreement_weight"] + 1e-9
    found = believed(day["agreement"] / weight - spreads.item, (day["agreement_noise"] + 1) / weight**2, 0.0)
    spread = spreads.item + max(found, 0.0)
    revealed = spreads.shared / (others * spreads.shared + spreads.edge + spread / 4 + 1e-12)  # by each other edge
    noise = spreads.edge + spreads.shared * (1 - others * revealed)
    kept = 1 - 1 / memory
    day["agreement"] *= kept
    day["agreement_weight"] *= kept
    day["agreement_noise"] *= kept * kept
    for item in arrival.item:
        own = today.items[item]
        left = own["latest"] - day["log_level"]
        trusted = 1 / (own["count"] + 4)
        deviation = own["log_level"] + left - revealed * (total - left) - usual.leads[item]
        product = deviation * own["total"] * trusted
        day["agreement"] += product
        day["agreement_weight"] += own["count"] * trusted
        day["agreement_noise"] += 2 * product * product

        fading = 1.0 if own["count"] < READING.fewest_of_an_item else memory / (memory + day["count"] - own["mark"])
        own["count"] = own["count"] * fading + 1
        own["total"] = own["total"] * fading + deviation
        own["mark"] = day["count"]
        own["log_level"] = own["total"] * spread / (own["count"] * spread + noise + 1e-12)
        own["rise"] = own["log_level"] if abs(own["log_level"]) < 0.01 else math.expm1(own["log_level"])
