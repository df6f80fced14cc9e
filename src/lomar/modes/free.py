"""Free disposal: an item takes any number of arrivals, and only its heaviest `capacity` count.

A dropped weight counts again if a heavier one is cancelled. Where that can happen, an item has space beyond its
capacity, and keeps the dropped weights there, heaviest first and followed by zeros.
"""

import math

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival, Match
from lomar.modes.base import CompiledLedger, Mode, count_places, kept_at, unkeep
from lomar.modes.none import has_room, use_a_place


@helper
def _can_take(ledger: CompiledLedger, item: int) -> bool:
    return ledger.capacity[item] > 0


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return max(weight - _worth_at_the_end(ledger, item), 0.0) if _can_take(ledger, item) else 0.0


@helper
def _use(ledger: CompiledLedger, match: Match) -> None:
    item = match.item
    if not has_room(ledger, item):
        dropped = min(match.weight, _worth_at_the_end(ledger, item))
        for place in range(ledger.first_kept[item] + int(ledger.used[item]), ledger.first_kept[item + 1]):
            if ledger.kept[place] < dropped:
                ledger.kept[place], dropped = dropped, ledger.kept[place]
    use_a_place(ledger, match)


@helper
def _take_back(ledger: CompiledLedger, match: Match) -> float:
    item = match.item
    used = int(ledger.used[item])
    space = ledger.first_kept[item + 1] - ledger.first_kept[item]
    if unkeep(ledger, item, match.weight, used if has_room(ledger, item) else space) >= used:
        return 0.0  # it had been dropped
    counts_again = kept_at(ledger, item, used - 1)
    if not counts_again:
        count_places(ledger, item, -1)
    return match.weight - counts_again


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return _largest_prefix(ours, theirs, item, 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, item: int, w_max: float, term: float
) -> float:
    return _largest_prefix(ours, theirs, item, arrival.weight[edge]) - term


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
    use=_use,
    take_back=_take_back,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
)
