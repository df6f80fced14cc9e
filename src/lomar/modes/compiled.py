"""The compiled ledger of any mode. Each function here calls that mode's own."""

from typing import Any

import numpy as np

from lomar.machine.dispatch import by_kind, either
from lomar.machine.jit import helper, zero
from lomar.matching import Problem
from lomar.matching.arrival import NO_EDGE, Arrival, Match, match_of
from lomar.matching.edges import Edges, offsets
from lomar.matching.uses import has_bundles, item_at, uses_of
from lomar.modes import MODES
from lomar.modes.base import TOTALS, CompiledLedger, Mode, Times, has_times, less


def _by_mode(helpers: list[Any]) -> Any:
    """A kernel gets the code for places that come back, for bundles, or for the others, as its ledgers call for."""
    kinds = [(mode.timed, mode.bundled) for mode in MODES.values()]
    return by_kind(helpers, suits=lambda mode, records: kinds[mode] == (has_times(records), has_bundles(records)))


# A ledger's mode is the first argument of these. After it, they take and give:
# (ours, theirs, item, w_max) -> the most that the expert can still gain on us there
hedge_term = _by_mode([mode.hedge_term for mode in MODES.values()])
# (ours, theirs, arrival, edge, one of its uses, w_max, that item's term) -> the term's rise if we took the edge
hedge_rise = _by_mode([mode.hedge_rise for mode in MODES.values()])
# (ledger, item) -> in hindsight, the worth of a unit of its capacity when the episode has ended
worth_at_the_end = _by_mode([mode.worth_at_the_end for mode in MODES.values()])
# (weight, gain, the worth of the capacity that it uses) -> in hindsight, the worth of a match
lasting_worth = by_kind([mode.lasting_worth for mode in MODES.values()])
# (ledger, choice, weight) -> the rise in reward if it is taken
gain_at = _by_mode([mode.gain for mode in MODES.values()])
# (ledger, item, now) -> gives the item the places that have come back
release = _by_mode([mode.release for mode in MODES.values()])
# (ledger, match, end) -> lets the match hold its place until that time instead
move_end = _by_mode([mode.move_end for mode in MODES.values()])
# (ledger, match) -> frees what the match used, and gives the fall in reward
_take_back = _by_mode([mode.take_back for mode in MODES.values()])
_can_take = _by_mode([mode.can_take for mode in MODES.values()])
_use = _by_mode([mode.use for mode in MODES.values()])


def places_for(edges: Edges, problem: Problem, mode: Mode) -> np.ndarray:
    """[U] the most numbers that an item may have to keep in any one of these episodes."""
    most = np.minimum(np.bincount(edges.item, minlength=problem.n_items), edges.lengths.max())
    keeps_dropped = mode.drops and edges.has_events
    return most if keeps_dropped else np.minimum(most, problem.capacity).astype(np.int64)


def empty_ledger(problem: Problem, mode: Mode, places: np.ndarray | int = 0) -> CompiledLedger:
    """Each item has space to keep a number for this many `places`."""
    first_kept = offsets(np.zeros(problem.n_items, np.int64) + places)
    times = None
    if mode.timed:
        assert problem.d_min is not None
        times = Times(np.zeros(1), problem.d_min, float(problem.until), np.zeros(np.diff(first_kept).max() + 1))
    return CompiledLedger(
        mode=list(MODES).index(mode.name),
        money=mode.money,
        for_good=mode.for_good,
        capacity=problem.capacity,
        used=np.zeros(problem.n_items),
        first_kept=first_kept,
        kept=np.zeros(first_kept[-1]),
        totals=np.zeros(1, TOTALS),
        times=times,
        uses=problem.uses,
    )


@helper
def _no_time(ledger: CompiledLedger) -> float:
    return 0.0


@helper
def _time_of_the_last_arrival(ledger: CompiledLedger) -> float:
    return ledger.times.now[0]


present_of = either(_no_time, _time_of_the_last_arrival, second_if=has_times)


@helper
def can_take(ledger: CompiledLedger, choice: int) -> bool:
    return _can_take(ledger.mode, ledger, choice)


@helper
def gain_of(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    """The rise in reward if the edge, or the skip, is taken."""
    return 0.0 if edge == NO_EDGE else gain_at(ledger.mode, ledger, arrival.item[edge], arrival.weight[edge])


@helper
def book(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    """Take an edge whose item can take it, and return the gain."""
    gain = gain_of(ledger, arrival, edge)
    enter(ledger, match_of(arrival, edge, gain))
    return gain


@helper
def enter(ledger: CompiledLedger, match: Match) -> None:
    ledger.totals[0]["reward"] += match.gain
    _use(ledger.mode, ledger, match)


@helper
def withdraw(ledger: CompiledLedger, match: Match) -> None:
    """Take back a match that was entered: its reward is lost, and what it used is free."""
    lost = _take_back(ledger.mode, ledger, match)
    ledger.totals[0]["reward"] = less(ledger.totals[0]["reward"], lost)


@helper
def heaviest_with_room(ledger: CompiledLedger, arrival: Arrival) -> int:
    """The edge, or `NO_EDGE`."""
    best = NO_EDGE
    for edge, item in enumerate(arrival.item):
        if can_take(ledger, item) and (best == NO_EDGE or arrival.weight[edge] > arrival.weight[best]):
            best = edge
    return best


@helper
def clear(ledger: CompiledLedger, choices: np.ndarray) -> None:
    """Make it empty again after an episode whose edges were to `choices`."""
    for choice in choices:
        for use in uses_of(ledger.uses, choice):
            item = item_at(ledger.uses, use)
            if ledger.used[item]:
                ledger.kept[ledger.first_kept[item] : ledger.first_kept[item + 1]] = 0.0
            ledger.used[item] = 0
    zero(ledger.totals, 0, 1)
