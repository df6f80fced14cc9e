"""The default policy's features, written once: the compiled engine gives these formulas numbers, the other tensors.

The fields of the first three records are the network's inputs, in order. Weights, prices and margins are in units of
today's level, so that the network sees a cheap or a busy day much as it sees a usual one. Those marked "guard" are
scaled by the attention, so that a model trained at rho = 0 stays blind to the guard.
"""

import math
from typing import Any, NamedTuple

from lomar.advisers.bid_prices.statistics import DEGREE, MEAN, PRICE, RATE, STEP, Statistics, Stay
from lomar.advisers.forecast import LOG_EDGES, PRIOR, pooled_outlook
from lomar.advisers.state import Scale
from lomar.machine.formulas import as_index, at_least, at_most, clip, exp, log, log2, sqrt
from lomar.machine.jit import formula
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.values import ValueTable, edges_to_come, price_of
from lomar.rules.discounts import msvv_price
from lomar.rules.prices import descended, step_of

MOST_DOUBLINGS = 2.5  # of the traffic, up or down, that prices follow
LEAST_SURPLUS = -4.0  # the best surplus of an arrival counts as no less, in units


class OfOption(NamedTuple):
    surplus: Any  # the gain less the starting price
    gain: Any  # the rise in reward
    table_price: Any  # the value table's price; without item statistics, the shared forecast; with budgets, MSVV's
    paced_price: Any  # dual descent's price less the table's
    over_alone: Any  # the gain less the best edge that the item can expect for each free place
    over_shared: Any  # the same if it must share its edges with this arrival's other options
    mean_weight: Any  # the item's mean edge weight
    log_edges: Any  # the edges that the item can expect for each free place
    displaced: Any  # the weight that free disposal would drop
    room: Any  # the share of the item's places that are free
    scarcity: Any  # one over its free places
    demand: Any  # its edges so far against those expected
    guard_margin: Any  # the margin if it is taken
    guard_margin_near: Any  # the same, close to 0
    guard_margin_far: Any  # the same, on a log scale
    guard_experts_move: Any  # whether the expert took this edge
    guard_lead: Any  # whether we have used more of the item than the expert, or less
    guard_experts_room: Any  # the share of the item's places that are free for the expert


class OfRivals(NamedTuple):
    surplus_gap: Any  # the surplus less the best of this arrival
    gain_gap: Any  # the gain less the best of this arrival


class OfArrival(NamedTuple):
    progress: Any  # the share of the episode that has passed
    log_load: Any  # the arrivals to come for each free place
    log_options: Any  # the items that would gain from this arrival
    best_surplus: Any  # the best surplus among them
    mean_forecast: Any  # their mean shared forecast
    total_room: Any  # the share of all places that are free
    pace: Any  # that share less the share of the episode that is left
    traffic: Any  # the arrivals so far against those expected by the clock
    guard_skip_margin: Any  # the margin after a skip
    guard_skip_margin_near: Any  # the same, close to 0
    guard_skip_margin_far: Any  # the same, on a log scale
    guard_experts_total_room: Any  # the share of all places that are free for the expert
    # A network from before days were read has no inputs for these.
    level: Any  # today's level of weights, as far as training days differed in it
    volume: Any  # likewise today's traffic
    lateness: Any  # likewise the clock's progress less today's own
    doubt: Any  # how few arrivals these rest on
    room_nearby: Any  # the share of the places that are free, of all the items that this arrival has an edge to


FEATURES = OfOption._fields + OfRivals._fields + OfArrival._fields


class Now(NamedTuple):
    """What the options of an arrival share. As tensors, these are [B, 1]."""

    t: int
    passed: Any  # the share of today's arrivals that has come, which may exceed 1
    progress: Any  # the same, but at most 1
    horizon: Any
    log_level: Any
    unit: Any  # today's
    place: Any  # the capacity that a usual match takes
    doublings: Any  # of today's traffic against the table's
    log_rivals: Any
    attention: Any


class Candidate(NamedTuple):
    """An option and its item's past. As tensors, these are [B, U]."""

    item: Any
    weight: Any
    gain: Any
    margin: Any
    is_experts: Any
    capacity: Any
    used: Any
    expert_used: Any
    level: Any  # of its weights today, against the day's
    edges: Any  # so far
    total: Any  # of their weights


@formula
def attention_to_guard(known: Statistics, scale: Scale, rho: float, slack: float, bank: Any) -> Any:
    """rho, less the share of a full episode that the bank could pay for. At 0 the policy advises as with no guard."""
    free = known.freedom
    return at_least(rho - (at_least(bank, 0.0) + max(slack - free.slack, 0.0)) / full_episode(scale), free.floor)


@formula
def full_episode(scale: Scale) -> float:
    """About what an episode earns."""
    return min(scale.total_capacity / (scale.unit if scale.money else 1.0), scale.horizon) * scale.unit


@formula
def trust_in_network(known: Statistics, attention: Any) -> Any:
    return at_most(attention / known.freedom.least_attention, 1.0) if known.freedom.least_attention else 1.0


@formula
def price_shares(known: Statistics, attention: Any) -> tuple[Any, Any]:
    """Of the table's price and of dual descent's."""
    free = known.freedom
    table = known.table_share
    paced = known.paced_share
    loose = at_least(1 - attention / free.most_attention, 0.0) if free.most_attention else 0.0
    return table + loose * (free.table_share - table), paced + loose * (free.paced_share - paced)


@formula
def now_of(known: Statistics, scale: Scale, t: int, reading: tuple[Any, Any, Any], rivals: Any, attention: Any) -> Now:
    """`reading` is today's horizon, progress and log level."""
    horizon, passed, log_level = reading
    unit = scale.unit * exp(log_level)
    doublings = clip(log2(horizon / known.volume), -MOST_DOUBLINGS, MOST_DOUBLINGS)
    place = unit if scale.money else 1.0
    log_rivals = log(at_least(rivals, 1.0))
    return Now(t, passed, at_most(passed, 1.0), horizon, log_level, unit, place, doublings, log_rivals, attention)


@formula
def of_option(known: Statistics, scale: Scale, now: Now, one: Candidate) -> tuple[OfOption, Any]:
    """Also return its shared forecast."""
    room = one.capacity - one.used
    gain = one.gain / now.unit
    displaced = (one.weight - one.gain) / now.unit
    mean, to_come, demand = _outlook(known, now, one)
    places = at_least(room / now.place, 1.0)
    rho = now.attention
    log_edges = log(to_come / places)
    alone = mean * _expected_best(known, log_edges)
    shared = mean * _expected_best(known, log_edges - now.log_rivals)
    table, paced = _prices(known, scale, now, one, places, shared)
    table_share, paced_share = price_shares(known, rho)
    price = table_share * table + paced_share * paced
    price = price if scale.money else at_least(price - displaced, 0.0)
    margin, near, far = margins_of(one.margin / now.unit, rho)
    features = OfOption(
        surplus=gain - price,
        gain=gain,
        table_price=table - 1,
        paced_price=paced - table,
        over_alone=2 * (gain - alone),
        over_shared=2 * (gain - shared),
        mean_weight=mean - 1,
        log_edges=log_edges / 2 - 1,
        displaced=displaced,
        room=room / one.capacity,
        scarcity=1 / places,
        demand=2 * demand,
        guard_margin=margin,
        guard_margin_near=near,
        guard_margin_far=far,
        guard_experts_move=rho * one.is_experts,
        guard_lead=rho * clip((one.used - one.expert_used) / now.place, -1.0, 1.0),
        guard_experts_room=rho * (1 - one.expert_used / one.capacity),
    )
    return features, shared


@formula
def of_rivals(surplus: Any, gain: Any, best_surplus: Any, best_gain: Any) -> OfRivals:
    return OfRivals(2 * at_most(surplus - best_surplus, 0.0), 2 * at_most(gain - best_gain, 0.0))


class Overview(NamedTuple):
    """Figures over all of an arrival's options, or all items. As tensors, these are [B, 1]."""

    best_surplus: Any
    mean_forecast: Any
    used: Any
    expert_used: Any
    skip_margin: Any
    by_clock: Any  # the progress
    used_nearby: Any
    capacity_nearby: Any


@formula
def of_arrival(known: Statistics, scale: Scale, now: Now, whole: Overview) -> OfArrival:
    room = scale.total_capacity - whole.used
    left = 1 - now.progress
    spreads = known.usual.spreads
    margin, near, far = margins_of(whole.skip_margin / now.unit, now.attention)
    return OfArrival(
        progress=2 * at_most(now.passed, 2.0) - 1,
        log_load=log((now.horizon * left + 0.1) / at_least(room / now.place, 1.0)) / 2,
        log_options=now.log_rivals,
        best_surplus=2 * whole.best_surplus,
        mean_forecast=whole.mean_forecast - 1,
        total_room=2 * room / scale.total_capacity - 1,
        pace=2 * (room / scale.total_capacity - left),
        traffic=4 * log((now.t + 1 + PRIOR) / (now.passed * now.horizon + PRIOR)),
        guard_skip_margin=margin,
        guard_skip_margin_near=near,
        guard_skip_margin_far=far,
        guard_experts_total_room=(1 - whole.expert_used / scale.total_capacity) * 2 * now.attention,
        level=_as_in_training(now.log_level, spreads.level),
        volume=_as_in_training(now.doublings * math.log(2), spreads.volume),
        lateness=_as_in_training(2 * (at_most(whole.by_clock, 1.0) - now.progress), spreads.lean),
        doubt=2 / sqrt(now.t + 1.0),
        room_nearby=4 * (1 - whole.used_nearby / at_least(whole.capacity_nearby, 1e-9)) - 2,
    )


@formula
def _prices(known: Statistics, scale: Scale, now: Now, one: Candidate, places: Any, shared: Any) -> tuple[Any, Any]:
    """The table's and dual descent's, for today."""
    table = shared
    for_traffic = 0.0
    own = one.item if known.by_item else 0
    if known.by_item:
        usual = price_of(known.table, one.item, places, now.progress)
        if known.other_cells.shape[1]:
            for_traffic = at_least(abs(now.doublings) * (_other_price(known, now, one.item, places) - usual), -usual)
        table = one.level * (usual + for_traffic)
    step = step_of(known.items[own, STEP], one.capacity)
    paced = descended(known.items[own, PRICE], step, one.used, one.capacity, now.progress)
    paced = at_least(paced + for_traffic, 0.0)
    gain = one.gain / now.unit
    if scale.money:  # prices are for a unit of money, and MSVV's stands in for the table's
        return gain * msvv_price(one.used, one.capacity), gain * at_most(paced * scale.unit, DEAREST_MONEY)
    return table, paced * one.level


@formula
def _other_price(known: Statistics, now: Now, item: Any, places: Any) -> Any:
    """By the table for half the traffic or for twice, whichever is nearer today's. Their rows follow each other."""
    table = known.table
    skipped = known.table.cells.shape[1] * (now.doublings > 0)
    return price_of(ValueTable(table.first_row, table.block, known.other_cells), item, places, now.progress, skipped)


@formula
def _outlook(known: Statistics, now: Now, one: Candidate) -> tuple[Any, Any, Any]:
    """The item's mean weight, the edges that it can still expect, and ln(its edges so far / those expected)."""
    if known.by_item:
        whole = known.items[one.item, DEGREE]
        rate = known.items[one.item, RATE]
        ahead = edges_to_come(known.table, one.item, now.progress) / at_least(whole, 1e-9)
        mean = known.items[one.item, MEAN] * one.level
        expected = rate * now.horizon * (1 - ahead)
    else:
        usual_rate = known.items[0, RATE]
        rate, mean = pooled_outlook(one.edges, one.total / now.unit, now.t, usual_rate, known.items[0, MEAN])
        ahead = 1 - now.progress
        expected = usual_rate * now.t
    return mean, rate * (now.horizon * ahead + 0.1), log((one.edges + PRIOR) / (expected + PRIOR))


@formula
def _expected_best(known: Statistics, log_edges: Any) -> Any:
    low, high = LOG_EDGES
    last = len(known.best) - 1
    column = clip((log_edges - low) / (high - low), 0.0, 1.0) * last
    below = at_most(as_index(column), last - 1)
    return known.best[below] + (column - below) * (known.best[below + 1] - known.best[below])


@formula
def margins_of(margin: Any, rho: Any) -> tuple[Any, Any, Any]:
    """A margin at three scales."""
    near = clip(rho * clip(margin, -1e6, 1e6), -0.2, 0.2)
    far = log(1 + clip(margin, 0.0, 1e6)) / 2
    return rho * clip(margin, -2.0, 4.0), 5 * near, rho * far


@formula
def tenure(stay: Stay, age: Any, capacity: Any) -> Any:
    """The network's input: -1 for an item that has just come, and 1 for one whose usual stay is over."""
    return 2 * clip(age / (stay.fixed + stay.per_place * capacity), 0.0, 2.0) - 1


@formula
def _as_in_training(deviation: Any, spread: float) -> Any:
    """The network knows nothing of days that are further out."""
    return 2 * clip(deviation, -2 * math.sqrt(spread), 2 * math.sqrt(spread))
