"""The switching rule (Algorithms 1 and 3), for one episode."""

from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.state import PolicyView, State, remember
from lomar.machine.dispatch import either
from lomar.machine.jit import helper
from lomar.matching.arrival import NO_EDGE, Arrival
from lomar.modes.base import has_times
from lomar.modes.compiled import book, can_take, gain_of, hedge_rise, hedge_term, release
from lomar.modes.hedge import hedge_now, set_term

IN_TURN = 8  # other items whose hedges each arrival brings up to date


class Terms(NamedTuple):
    """A `Promise`, and the bounds that its hedge needs."""

    rho: float
    slack: float
    w_max: np.ndarray  # [U] float64, may be infinite


@helper
def _stand_still(terms: Terms, state: State, arrival: Arrival) -> None:
    pass


@helper
def _take_places_back(terms: Terms, state: State, arrival: Arrival) -> None:
    """Bring the arrival's items up to date, and a few others in turn.

    The rest keep a hedge that is out of date. It is too large, and so still safe.
    """
    n_items = len(state.ours.used)
    own = len(arrival.item)
    for number in range(own + min(n_items, IN_TURN)):
        item = arrival.item[number] if number < own else (arrival.t * IN_TURN + number - own) % n_items
        release(state.ours.mode, state.ours, item, arrival.time)
        release(state.ours.mode, state.theirs, item, arrival.time)
        if state.hedge.terms[item] > 0:
            _update_hedge(terms, state, item)


pass_time = either(_stand_still, _take_places_back, second_if=has_times)


@helper
def book_expert(terms: Terms, state: State, arrival: Arrival, edge: int, turn: Any) -> None:
    if edge != NO_EDGE:
        book(state.theirs, arrival, edge)
        _update_hedge(terms, state, arrival.item[edge])
    turn["expert_move"] = _item_of(arrival, edge)
    turn["expert_reward"] = state.theirs.totals[0]["reward"]


@helper
def weigh(terms: Terms, state: State, arrival: Arrival, full_items: bool, space: np.ndarray) -> int:
    """List the edges that would gain, each with the margin that it would leave, and return their number."""
    count = 0
    for edge, item in enumerate(arrival.item):
        full = state.ours.for_good and state.ours.capacity[item] > 0 and not can_take(state.ours, item)
        gain = arrival.weight[edge] if full and full_items else gain_of(state.ours, arrival, edge)
        if gain > 0:
            option = space[count]
            option["edge"] = edge
            option["item"] = item
            option["weight"] = arrival.weight[edge]
            option["gain"] = gain
            option["full"] = full
            option["margin"] = margin_after(terms, state, arrival, edge, gain)
            count += 1
    return count


@helper
def margin_after(terms: Terms, state: State, arrival: Arrival, edge: int, gain: float) -> float:
    """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked."""
    ours = state.ours
    theirs = state.theirs
    rise = 0.0
    reward = ours.totals[0]["reward"] + gain
    if terms.rho == 0:  # even an infinite hedge costs nothing
        return reward + terms.slack
    if edge != NO_EDGE and can_take(ours, arrival.item[edge]):
        item = arrival.item[edge]
        rise = hedge_rise(ours.mode, ours, theirs, arrival, edge, terms.w_max[item], state.hedge.terms[item])
    return reward - terms.rho * (theirs.totals[0]["reward"] + hedge_now(state.hedge) + rise) + terms.slack


@helper
def _update_hedge(terms: Terms, state: State, item: int) -> None:
    """After either ledger has booked the item."""
    if terms.rho != 0:
        set_term(state.hedge, item, hedge_term(state.ours.mode, state.ours, state.theirs, item, terms.w_max[item]))


@helper
def decide(terms: Terms, state: State, view: PolicyView, advice: int, bar: float, turn: Any) -> None:
    """Algorithm 1, lines 4 to 13: take the advice if it is safe; otherwise the expert's move if we can, else skip."""
    arrival = view.arrival
    ours = state.ours
    expert = view.expert_edge
    fallback = expert if expert != NO_EDGE and can_take(ours, arrival.item[expert]) else NO_EDGE
    edge = advice
    margin = margin_after(terms, state, arrival, advice, gain_of(ours, arrival, advice))
    turn["followed"] = margin >= bar
    if not turn["followed"]:
        edge = fallback
        margin = margin_after(terms, state, arrival, fallback, gain_of(ours, arrival, fallback))
    turn["gain"] = 0.0
    turn["choice"] = False
    for other in range(len(arrival.item)):
        turn["choice"] |= gain_of(ours, arrival, other) > 0
    if edge != NO_EDGE:
        turn["gain"] = book(ours, arrival, edge)
        _update_hedge(terms, state, arrival.item[edge])
    remember(state, arrival, turn["gain"])
    turn["move"] = _item_of(arrival, edge)
    turn["fallback"] = _item_of(arrival, fallback)
    turn["margin"] = margin
    turn["skip_margin"] = view.skip_margin
    turn["reward"] = ours.totals[0]["reward"]
    turn["n_options"] = len(view.options)


@helper
def _item_of(arrival: Arrival, edge: int) -> int:
    return -1 if edge == NO_EDGE else arrival.item[edge]
