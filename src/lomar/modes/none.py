"""No disposal: an item takes at most its capacity, and keeps what it takes."""

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger, Mode, keep


@helper
def has_room(ledger: CompiledLedger, item: int) -> bool:
    return ledger.used[item] < ledger.capacity[item]


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return weight if has_room(ledger, item) else 0.0


@helper
def use_a_place(ledger: CompiledLedger, arrival: Arrival, edge: int, gain: float) -> None:
    item = arrival.item[edge]
    if has_room(ledger, item):
        ledger.used[item] += 1
        ledger.totals[0]["used"] += 1
    if gain > 0 and len(ledger.kept):
        keep(ledger, item, arrival.weight[edge])


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    lead = ours.used[item] - theirs.used[item]
    return lead * w_max if lead > 0 else 0.0


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, w_max: float, term: float
) -> float:
    return w_max if ours.used[arrival.item[edge]] >= theirs.used[arrival.item[edge]] else 0.0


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
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
)
