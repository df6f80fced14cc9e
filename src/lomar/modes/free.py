"""Free disposal: an item takes any number of arrivals, and only its heaviest `capacity` count."""

import math

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger, Mode, kept_at
from lomar.modes.none import use_a_place


@helper
def _can_take(ledger: CompiledLedger, item: int) -> bool:
    return ledger.capacity[item] > 0


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return max(weight - _worth_at_the_end(ledger, item), 0.0) if _can_take(ledger, item) else 0.0


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return _largest_prefix(ours, theirs, item, 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, w_max: float, term: float
) -> float:
    return _largest_prefix(ours, theirs, arrival.item[edge], arrival.weight[edge]) - term


@helper
def _largest_prefix(ours: CompiledLedger, theirs: CompiledLedger, item: int, weight: float) -> float:
    """The largest prefix sum of our list, with `weight` in it, minus the expert's; both from the lightest up."""
    places = int(min(max(ours.used[item] + 1, theirs.used[item]), ours.capacity[item]))
    prefix = largest = 0.0
    for rank in range(places - 1, -1, -1):
        heavier = kept_at(ours, item, rank - 1) if rank else math.inf
        prefix += max(kept_at(ours, item, rank), min(weight, heavier)) - kept_at(theirs, item, rank)
        largest = max(largest, prefix)
    return largest


@helper
def _worth_at_the_end(ledger: CompiledLedger, item: int) -> float:
    """The lightest weight that counts, if the item is full."""
    return kept_at(ledger, item, int(ledger.used[item]) - 1) if 0 < ledger.used[item] == ledger.capacity[item] else 0.0


@helper
def _lasting_worth(weight: float, gain: float, place: float) -> float:
    return max(weight - place, 0.0)  # a poor match is simply dropped later


FREE_DISPOSAL = Mode(
    name="free",
    title="free disposal",
    drops=True,
    keeps=True,
    can_take=_can_take,
    gain=_gain,
    use=use_a_place,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
)
