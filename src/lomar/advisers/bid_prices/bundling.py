"""The default policy's features for bundles. A bundle's starting price is the sum of those of its uses.

Weights, prices and margins are in units of today's level.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.bid_prices.compiled import put
from lomar.advisers.bid_prices.features import LEAST_SURPLUS, Now, margins_of, now_of, price_shares
from lomar.advisers.bid_prices.moment import Moment, OfMoment, finish_rows, tied_up
from lomar.advisers.bid_prices.statistics import MEAN, PRICE, STEP, Statistics
from lomar.advisers.state import PolicyView, Scale, State
from lomar.machine.jit import helper
from lomar.matching.uses import uses_of
from lomar.prices.bundle_values import cost_of
from lomar.prices.values import ValueTable, edges_to_come
from lomar.rules.prices import descended, step_of


class OfBundle(NamedTuple):
    surplus: float  # the gain less the starting price
    gain: float
    surplus_gap: float  # the surplus less the best of this arrival
    table_price: float
    paced_price: float  # dual descent's price less the table's
    over_usual: float  # the gain less what its places usually earn
    log_items: float
    room: float  # the share of its items' places that are free
    scarcity: float  # the largest share of an item's room that it would take
    pressure: float  # the places that its items can expect to be asked for, against their room
    guard_margin: float  # if it is taken
    guard_margin_near: float
    guard_margin_far: float
    guard_experts_move: float
    guard_hedge: float  # the margin that it would tie up
    guard_lead: float  # how far we have used more of its items than the expert, or less
    guard_experts_room: float


BUNDLE_FEATURES = OfBundle._fields + OfMoment._fields
OF_A_BUNDLE = len(OfBundle._fields)


@helper
def bundle_features(known: Statistics, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    day = state.our_memory.today.day[0]
    reading = day["horizon"], day["progress"], day["log_level"]
    now = now_of(known, scale, view.arrival.t, reading, float(len(view.options)), view.attention)
    best = LEAST_SURPLUS
    room = 0.0
    for index, option in enumerate(view.options):
        own = _of_bundle(known, state, view, now, option)
        put(rows[index], own)
        best = max(best, own.surplus)
        room = room + (own.room + 1) / 2 / len(view.options)
    finish_rows(scale, state, view, Moment(now.passed, now.unit, best, 1 - room), rows, OF_A_BUNDLE)


@helper
def _prices(known: Statistics, state: State, now: Now, bundle: int) -> tuple[float, float, float]:
    """The table's, dual descent's, and what the places usually earn."""
    ours = state.ours
    table = paced = usual = 0.0
    for use in uses_of(ours.uses, bundle):
        item = ours.uses.item[use]
        size = ours.uses.size[use]
        capacity = ours.capacity[item]
        own = known.items[item]
        room = capacity - ours.used[item]
        table = table + _table_cost(known, now, item, room, size)
        price = descended(own[PRICE], step_of(own[STEP], capacity), ours.used[item], capacity, now.progress)
        paced = paced + size * max(price, 0.0)
        usual = usual + size * own[MEAN]
    return table, paced, usual


@helper
def _table_cost(known: Statistics, now: Now, item: int, room: float, size: float) -> float:
    """Between that for usual traffic and that for half or twice as much, if there are such tables."""
    table = known.table
    usual = cost_of(table, item, room, size, now.progress, 0)
    if not known.other_cells.shape[1]:
        return usual
    others = ValueTable(table.first_row, table.block, known.other_cells)
    other = cost_of(others, item, room, size, now.progress, table.cells.shape[1] * (now.doublings > 0))
    return max(usual + abs(now.doublings) * (other - usual), 0.0)


@helper
def _of_bundle(known: Statistics, state: State, view: PolicyView, now: Now, option: Any) -> OfBundle:
    ours = state.ours
    uses = ours.uses
    bundle = option["item"]
    count = uses.first[bundle + 1] - uses.first[bundle]
    room = experts_room = scarcity = pressure = lead = 0.0
    for use in uses_of(uses, bundle):
        item = uses.item[use]
        free = ours.capacity[item] - ours.used[item]
        room = room + free / ours.capacity[item]
        experts_room = experts_room + 1 - state.theirs.used[item] / ours.capacity[item]
        scarcity = max(scarcity, uses.size[use] / free)
        pressure = pressure + math.log(0.1 + edges_to_come(known.table, item, now.progress) / free)
        lead = lead + min(max((ours.used[item] - state.theirs.used[item]) / uses.size[use], -1.0), 1.0)

    rho = view.attention
    gain = option["gain"] / now.unit
    table, paced, usual = _prices(known, state, now, bundle)
    table_share, paced_share = price_shares(known, rho)
    margin, near, far = margins_of(option["margin"] / now.unit, rho)
    return OfBundle(
        surplus=gain - table_share * table - paced_share * paced,
        gain=gain,
        surplus_gap=0.0,
        table_price=table - 1,
        paced_price=paced - table,
        over_usual=2 * (gain - usual),
        log_items=math.log(count),
        room=2 * room / count - 1,
        scarcity=2 * scarcity - 1,
        pressure=pressure / count / 2,
        guard_margin=margin,
        guard_margin_near=near,
        guard_margin_far=far,
        guard_experts_move=rho * (option["edge"] == view.expert_edge),
        guard_hedge=tied_up(view, option, now.unit),
        guard_lead=rho * lead / count,
        guard_experts_room=2 * rho * experts_room / count,
    )
