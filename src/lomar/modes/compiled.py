"""The compiled ledger of any mode. Each function here calls that mode's own."""

import numpy as np

from lomar.machine.jit import by_kind, helper, zero
from lomar.matching import Problem
from lomar.matching.arrival import NO_EDGE, Arrival
from lomar.matching.edges import offsets
from lomar.modes import MODES
from lomar.modes.base import TOTALS, CompiledLedger, Mode, Times

# A ledger's mode is the first argument of these. After it, they take and give:
# (ours, theirs, item, w_max) -> the most that the expert can still gain on us there
hedge_term = by_kind([mode.hedge_term for mode in MODES.values()])
# (ours, theirs, arrival, edge, w_max, that term) -> what the term would grow by if we took the edge
hedge_rise = by_kind([mode.hedge_rise for mode in MODES.values()])
# (ledger, item) -> in hindsight, the worth of a unit of its capacity when the episode has ended
worth_at_the_end = by_kind([mode.worth_at_the_end for mode in MODES.values()])
# (weight, gain, the worth of the capacity that it uses) -> in hindsight, the worth of a match
lasting_worth = by_kind([mode.lasting_worth for mode in MODES.values()])
# (ledger, item, now) -> gives the item the places that have come back
release = by_kind([mode.release for mode in MODES.values()])
_can_take = by_kind([mode.can_take for mode in MODES.values()])
_gain = by_kind([mode.gain for mode in MODES.values()])
_use = by_kind([mode.use for mode in MODES.values()])


def empty_ledger(problem: Problem, mode: Mode, places: np.ndarray | int = 0) -> CompiledLedger:
    """Each item has space to keep a number for this many `places`, as far as it has them."""
    problem = problem.numpy()
    capacity = problem.capacity
    first_kept = offsets(np.minimum(capacity, places).astype(np.int64))
    arrays = capacity, np.zeros(len(capacity)), first_kept, np.zeros(first_kept[-1]), np.zeros(1, TOTALS)
    d_min = np.zeros(0) if problem.d_min is None else problem.d_min
    times = Times(np.zeros(1), d_min, problem.until, np.zeros(np.diff(first_kept).max() + 1))
    return CompiledLedger(list(MODES).index(mode.name), mode.money, mode.for_good, *arrays, times)


@helper
def can_take(ledger: CompiledLedger, item: int) -> bool:
    return _can_take(ledger.mode, ledger, item)


@helper
def gain_of(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    """The rise in reward if the edge, or the skip, is taken."""
    return 0.0 if edge == NO_EDGE else _gain(ledger.mode, ledger, arrival.item[edge], arrival.weight[edge])


@helper
def book(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    """Take an edge whose item can take it, and return the gain."""
    gain = gain_of(ledger, arrival, edge)
    ledger.totals[0]["reward"] += gain
    _use(ledger.mode, ledger, arrival, edge, gain)
    return gain


@helper
def clear(ledger: CompiledLedger, items: np.ndarray) -> None:
    """Make it empty again after an episode whose edges were to `items`."""
    for item in items:
        ledger.used[item] = 0
    zero(ledger.totals, 0, 1)
