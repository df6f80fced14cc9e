"""No disposal: an item takes at most its capacity, and keeps what it takes."""

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival, Match
from lomar.modes.base import CompiledLedger, Mode, count_places, keep, unkeep


@helper
def has_room(ledger: CompiledLedger, item: int) -> bool:
    return ledger.used[item] < ledger.capacity[item]


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return weight if has_room(ledger, item) else 0.0


@helper
def use_a_place(ledger: CompiledLedger, match: Match) -> None:
    if has_room(ledger, match.item):
        count_places(ledger, match.item, 1)
    if match.gain > 0 and len(ledger.kept):
        keep(ledger, match.item, match.weight)


@helper
def _free_a_place(ledger: CompiledLedger, match: Match) -> float:
    if len(ledger.kept):
        unkeep(ledger, match.item, match.weight, int(ledger.used[match.item]))
    count_places(ledger, match.item, -1)
    return match.gain


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    lead = ours.used[item] - theirs.used[item]
    return lead * w_max if lead > 0 else 0.0


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, item: int, w_max: float, term: float
) -> float:
    return w_max if ours.used[item] >= theirs.used[item] else 0.0


@helper
def _worth_at_the_end(ledger: CompiledLedger, item: int) -> float:
    return 0.0


@helper
def _lasting_worth(weight: float, gain: float, place: float) -> float:
    return weight - place


NO_DISPOSAL = Mode(
    name="none",
    title="no disposal",
    for_good=True,
    can_take=has_room,
    gain=_gain,
    use=use_a_place,
    take_back=_free_a_place,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
)
