"""The default policy's features where places come back. Its starting price mixes the two rents.

Weights and margins are in units of today's level, and times in the item's mean durations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.bid_prices.compiled import put
from lomar.advisers.bid_prices.features import LEAST_SURPLUS, margins_of, price_shares
from lomar.advisers.bid_prices.moment import Moment, OfMoment, finish_rows, tied_up
from lomar.advisers.bid_prices.statistics import Statistics
from lomar.advisers.forecast import PRIOR
from lomar.advisers.state import PolicyView, Scale, State
from lomar.machine.jit import helper
from lomar.modes.base import CompiledLedger, kept_at
from lomar.prices.rents import DURATION, LOAD, RATE, rents_of, time_left


class OfJob(NamedTuple):
    surplus: float  # the gain less the starting price
    gain: float
    surplus_gap: float  # the surplus less the best of this arrival
    loaded_rent: float
    fixed_rent: float
    length: float  # the time for which the place would be held, up to the episode's end
    over_rate: float  # the gain less what the item usually earns in that time
    time_left: float
    room: float  # the share of the item's places that are free
    scarcity: float  # one over their number
    pressure: float  # the item's usual load against its capacity
    demand: float  # its edges so far against those of the arrival's other items
    next_back: float  # the time until its next place comes back
    held: float  # the share of its places' time that is taken already, while this job would last
    guard_margin: float  # if it is taken
    guard_margin_near: float
    guard_margin_far: float
    guard_experts_move: float
    guard_hedge: float  # the margin that it would tie up
    guard_lead: float  # the share of that time that we have taken and the expert has not
    guard_experts_room: float


RENT_FEATURES = OfJob._fields + OfMoment._fields
OF_A_JOB = len(OfJob._fields)


@helper
def rent_features(known: Statistics, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    arrival = view.arrival
    ours = state.ours
    unit = scale.unit * math.exp(state.our_memory.today.day[0]["log_level"])
    best = LEAST_SURPLUS
    capacity = used = edges = 0.0
    for item in arrival.item:
        capacity = capacity + ours.capacity[item]
        used = used + ours.used[item]
        edges += state.edges[item]["number"] / len(arrival.item)
    for index, option in enumerate(view.options):
        job = _of_job(known, state, view, option, unit, edges)
        put(rows[index], job)
        best = max(best, job.surplus)
    finish_rows(scale, state, view, Moment(arrival.progress, unit, best, used / capacity), rows, OF_A_JOB)


@helper
def _of_job(known: Statistics, state: State, view: PolicyView, option: Any, unit: float, edges: float) -> OfJob:
    arrival = view.arrival
    ours = state.ours
    item = option["item"]
    rho = view.attention
    fixed, loaded = rents_of(known.rents, state.our_memory.today, ours, arrival, option["edge"])
    loaded_share, fixed_share = price_shares(known, rho)
    usual = known.rents.items[item]
    left = time_left(known.rents, arrival.progress)
    capacity = ours.capacity[item]
    length = min(arrival.duration[option["edge"]], left)
    gain = option["gain"] / unit
    level = math.exp(state.our_memory.today.day[0]["log_level"])
    next_back = kept_at(ours, item, int(ours.used[item]) - 1) - arrival.time if ours.used[item] else 0.0
    held = _share_held(ours, item, arrival.time, length)
    margin, near, far = margins_of(option["margin"] / unit, rho)
    return OfJob(
        surplus=gain - (loaded_share * loaded + fixed_share * fixed) / unit,
        gain=gain,
        surplus_gap=0.0,
        loaded_rent=2 * loaded / unit - 1,
        fixed_rent=min(2 * fixed / unit - 1, 4.0),
        length=min(length / usual[DURATION], 5.0) - 1,
        over_rate=2 * (gain - usual[RATE] * length * level / unit),
        time_left=math.log(0.2 + min(left / usual[DURATION], 5.0)),
        room=2 - 4 * ours.used[item] / capacity,
        scarcity=2 / (capacity - ours.used[item]) - 1,
        pressure=math.log(0.1 + usual[LOAD] / capacity),
        demand=2 * math.log((state.edges[item]["number"] + PRIOR) / (edges + PRIOR)),
        next_back=min(next_back / usual[DURATION], 2.0),
        held=4 * held - 1,
        guard_margin=margin,
        guard_margin_near=near,
        guard_margin_far=far,
        guard_experts_move=rho * (option["edge"] == view.expert_edge),
        guard_hedge=tied_up(view, option, unit),
        guard_lead=4 * rho * (held - _share_held(state.theirs, item, arrival.time, length)),
        guard_experts_room=2 * rho * (1 - state.theirs.used[item] / capacity),
    )


@helper
def _share_held(ledger: CompiledLedger, item: int, now: float, length: float) -> float:
    """Of a large item, a few of the places stand for all."""
    total = 0.0
    count = 0
    step = 1 + int(ledger.used[item]) // 8
    for rank in range(step // 2, int(ledger.used[item]), step):
        total = total + min(kept_at(ledger, item, rank) - now, length)
        count = count + 1
    return total * ledger.used[item] / (count * length * ledger.capacity[item]) if count and length > 0 else 0.0
