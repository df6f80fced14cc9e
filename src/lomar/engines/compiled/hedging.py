"""Keeping the hedge up to date as an episode is played.

Where places come back, an item's term costs as much to work out as the item has places in use. With many of them a
bound stands in for it, until some move of an arrival might be refused. Whether it might depends on no advice, so an
episode that is replayed from its moves has the same hedge.
"""

from typing import NamedTuple

import numpy as np

from lomar.advisers.state import State
from lomar.machine.dispatch import either
from lomar.machine.jit import helper
from lomar.matching.arrival import NO_EDGE, Arrival
from lomar.matching.uses import item_at, uses_of
from lomar.modes.base import has_times
from lomar.modes.compiled import hedge_rise, hedge_term, release
from lomar.modes.hedge import hedge_now, list_loose, set_term, take_loose
from lomar.modes.returning import jobs_in_one_place

IN_TURN = 8  # other items whose hedges each arrival brings up to date
FEW_PLACES = 8  # an item of which we hold no more has its term worked out at once
PLACES_A_TURN = 4  # any other lets one of its turns pass for each so many


class Terms(NamedTuple):
    """A `Promise`, and the bounds that its hedge needs."""

    rho: float
    slack: float
    w_max: np.ndarray  # [U] float64, may be infinite. With bundles, the largest among those that use the item


@helper
def margin_with(terms: Terms, state: State, gain: float, rise: float) -> float:
    """If our reward and the hedge rose by these."""
    reward = state.ours.totals[0]["reward"] + gain
    if terms.rho == 0:  # even an infinite hedge costs nothing
        return reward + terms.slack
    return reward - terms.rho * (state.theirs.totals[0]["reward"] + hedge_now(state.hedge) + rise) + terms.slack


@helper
def update_hedge(terms: Terms, state: State, choice: int) -> None:
    """After either ledger has booked it."""
    ours = state.ours
    if terms.rho != 0:
        for use in uses_of(ours.uses, choice):
            item = item_at(ours.uses, use)
            set_term(state.hedge, item, hedge_term(ours.mode, ours, state.theirs, item, terms.w_max[item]))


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
    laps, next_item = divmod(arrival.t * IN_TURN, n_items)
    for number in range(own + min(n_items, IN_TURN)):
        item = arrival.item[number] if number < own else next_item + number - own
        item = item if item < n_items else item - n_items
        release(state.ours.mode, state.ours, item, arrival.time)
        release(state.ours.mode, state.theirs, item, arrival.time)
        if state.hedge.terms[item] > 0:
            can_wait = _has_many(state, item) and (number < own or _lets_its_turn_pass(state, item, laps))
            _update_or_put_off(terms, state, item, can_wait)


@helper
def _has_many(state: State, item: int) -> bool:
    return state.ours.used[item] > FEW_PLACES


@helper
def _lets_its_turn_pass(state: State, item: int, laps: int) -> bool:
    return (laps + item) % (1 + int(state.ours.used[item]) // PLACES_A_TURN) != 0


@helper
def _update_or_put_off(terms: Terms, state: State, item: int, can_wait: bool) -> None:
    """After time has passed or the expert has booked, neither of which raises a term."""
    if can_wait:
        list_loose(state.hedge.loose, item)
    else:
        update_hedge(terms, state, item)


@helper
def _is_tight(terms: Terms, state: State) -> None:
    pass


@helper
def _tighten(terms: Terms, state: State) -> None:
    while state.hedge.loose.status[0]["count"]:
        update_hedge(terms, state, take_loose(state.hedge.loose))


@helper
def _hedge_booking(terms: Terms, state: State, arrival: Arrival, edge: int) -> None:
    if edge != NO_EDGE:
        update_hedge(terms, state, arrival.item[edge])


@helper
def _hedge_their_job(terms: Terms, state: State, arrival: Arrival, edge: int) -> None:
    """Bounds suffice if they leave room for twice the largest rise, so that no margin is seen as close that is not."""
    if terms.rho == 0:
        return
    if edge != NO_EDGE:
        _update_or_put_off(terms, state, arrival.item[edge], _has_many(state, arrival.item[edge]))
    largest = 0.0
    for other in range(len(arrival.item)):
        largest = max(largest, _most_rise(terms, state, arrival, other))
    status = state.hedge.loose.status[0]
    status["expert_edge"] = edge
    status["bounds_suffice"] = margin_with(terms, state, 0.0, 2 * largest) >= 0
    if not status["bounds_suffice"]:
        _tighten(terms, state)


@helper
def _most_rise(terms: Terms, state: State, arrival: Arrival, edge: int) -> float:
    item = arrival.item[edge]
    jobs = jobs_in_one_place(state.ours, item, arrival.time + arrival.duration[edge])
    return jobs * terms.w_max[item] if jobs > 0 and terms.w_max[item] > 0 else 0.0


@helper
def _rise(terms: Terms, state: State, arrival: Arrival, edge: int) -> float:
    ours = state.ours
    rise = 0.0
    for use in uses_of(ours.uses, arrival.item[edge]):
        item = item_at(ours.uses, use)
        bound, term = terms.w_max[item], state.hedge.terms[item]
        rise = rise + hedge_rise(ours.mode, ours, state.theirs, arrival, edge, use, bound, term)
    return rise


@helper
def _rise_by_a_job(terms: Terms, state: State, arrival: Arrival, edge: int) -> float:
    if state.hedge.loose.status[0]["bounds_suffice"] and _has_many(state, arrival.item[edge]):
        return _rise_of_a_bound(terms, state, arrival, edge)
    return _rise(terms, state, arrival, edge)


@helper
def _rise_of_a_bound(terms: Terms, state: State, arrival: Arrival, edge: int) -> float:
    """The bound is still that from before the expert's move, so it holds as it is if we follow."""
    return 0.0 if edge == state.hedge.loose.status[0]["expert_edge"] else _most_rise(terms, state, arrival, edge)


@helper
def _hedge_our_job(terms: Terms, state: State, arrival: Arrival, edge: int) -> None:
    item = arrival.item[edge]
    had_many = state.ours.used[item] - 1 > FEW_PLACES
    if terms.rho != 0 and state.hedge.loose.status[0]["bounds_suffice"] and had_many:
        set_term(state.hedge, item, state.hedge.terms[item] + _rise_of_a_bound(terms, state, arrival, edge))
        list_loose(state.hedge.loose, item)
    else:
        update_hedge(terms, state, item)


# Each takes the terms and the state, and then:
# (arrival) -> before anything is booked for it
pass_time = either(_stand_still, _take_places_back, second_if=has_times)
# (arrival, edge or NO_EDGE) -> once the expert has moved
hedge_theirs = either(_hedge_booking, _hedge_their_job, second_if=has_times)
# (arrival, edge) -> after that, the hedge's rise if we took an edge that has room
rise_with = either(_rise, _rise_by_a_job, second_if=has_times)
# (arrival, edge) -> once we have booked it
hedge_ours = either(_hedge_booking, _hedge_our_job, second_if=has_times)
# () -> works out every term that was put off
tighten = either(_is_tight, _tighten, second_if=has_times)
