"""The switching rule (Algorithms 1 and 3), for one episode."""

from typing import Any

import numpy as np

from lomar.advisers.state import PolicyView, State, remember
from lomar.engines.compiled.hedging import Terms, hedge_ours, hedge_theirs, margin_with, rise_with, tighten
from lomar.machine.jit import helper
from lomar.matching.arrival import NO_EDGE, Arrival
from lomar.matching.shortfall import shortfall_at
from lomar.modes.compiled import book, can_take, gain_of, heaviest_with_room
from lomar.modes.hedge import HUGE, hedge_now


@helper
def book_expert(terms: Terms, state: State, arrival: Arrival, edge: int, turn: Any) -> None:
    turn["expert_gain"] = 0.0
    if edge != NO_EDGE:
        turn["expert_gain"] = book(state.theirs, arrival, edge)
    hedge_theirs(terms, state, arrival, edge)
    turn["expert_move"] = _item_of(arrival, edge)
    turn["expert_reward"] = state.theirs.totals[0]["reward"]


@helper
def weigh(terms: Terms, state: State, arrival: Arrival, relief: float, full_items: bool, space: np.ndarray) -> int:
    """List the edges that would gain, and return their number. Each has the margin that it would leave, with relief."""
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
            option["margin"] = margin_after(terms, state, arrival, edge, gain) + relief
            count += 1
    return count


@helper
def margin_after(terms: Terms, state: State, arrival: Arrival, edge: int, gain: float) -> float:
    """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked."""
    may_rise = terms.rho != 0 and edge != NO_EDGE and can_take(state.ours, arrival.item[edge])
    return margin_with(terms, state, gain, rise_with(terms, state, arrival, edge) if may_rise else 0.0)


@helper
def reassess(terms: Terms, state: State) -> float:
    """Set the shortfall after an event, which alone may raise it. Return the margin."""
    if margin_with(terms, state, 0.0, 0.0) < 0:
        tighten(terms, state)
    margin = margin_with(terms, state, 0.0, 0.0)
    state.shortfall[0] = shortfall_at(margin, terms.rho * (state.theirs.totals[0]["reward"] + hedge_now(state.hedge)))
    return margin


@helper
def fallback_of(state: State, arrival: Arrival, expert: int) -> int:
    """The expert's edge if we can still take it, and else the skip."""
    return expert if expert != NO_EDGE and can_take(state.ours, arrival.item[expert]) else NO_EDGE


@helper
def relief_for(terms: Terms, state: State, arrival: Arrival, expert: int) -> float:
    """What is added to the margin of any advice. In a shortfall, advice need only do as well as the fallback."""
    if not state.shortfall[0] or terms.rho == 0:
        return state.shortfall[0]
    fallback = fallback_of(state, arrival, expert)
    margin = margin_after(terms, state, arrival, fallback, gain_of(state.ours, arrival, fallback))
    return min(max(-margin, 0.0), HUGE)


@helper
def decide(terms: Terms, state: State, view: PolicyView, advice: int, bar: float, relief: float, turn: Any) -> int:
    """Algorithm 1, lines 4 to 13: take the advice if it is safe; otherwise the expert's move if we can, else skip.

    A request that must be served is never skipped while an item has room. Return the edge that was taken.
    """
    arrival = view.arrival
    ours = state.ours
    fallback = fallback_of(state, arrival, view.expert_edge)
    edge = heaviest_with_room(ours, arrival) if arrival.must and advice == NO_EDGE else advice
    margin = margin_after(terms, state, arrival, edge, gain_of(ours, arrival, edge))
    turn["followed"] = margin + relief >= bar
    if not turn["followed"] and not (arrival.must and fallback == NO_EDGE):
        edge = fallback
        margin = margin_after(terms, state, arrival, fallback, gain_of(ours, arrival, fallback))
    turn["gain"] = 0.0
    turn["choice"] = False
    for other in range(len(arrival.item)):
        turn["choice"] |= gain_of(ours, arrival, other) > 0
    if edge != NO_EDGE:
        turn["gain"] = book(ours, arrival, edge)
        hedge_ours(terms, state, arrival, edge)
    remember(state, arrival, turn["gain"])
    shortfall = state.shortfall[0]
    if shortfall or arrival.must:
        reassess(terms, state)
        state.shortfall[0] = state.shortfall[0] if arrival.must else min(state.shortfall[0], shortfall)
    turn["move"] = _item_of(arrival, edge)
    turn["fallback"] = _item_of(arrival, fallback)
    turn["margin"] = margin
    turn["skip_margin"] = view.skip_margin
    turn["reward"] = ours.totals[0]["reward"]
    turn["shortfall"] = state.shortfall[0]
    turn["n_options"] = len(view.options)
    return edge


@helper
def _item_of(arrival: Arrival, edge: int) -> int:
    return -1 if edge == NO_EDGE else arrival.item[edge]
