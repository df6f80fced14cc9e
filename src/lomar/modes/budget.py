"""Budgets (AdWords): a capacity is money. The optimum is NP-hard, so the linear programme's bound takes its place."""

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger, Mode
from lomar.modes.none import has_room


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return min(weight, ledger.capacity[item] - ledger.used[item])


@helper
def _spend(ledger: CompiledLedger, arrival: Arrival, edge: int, gain: float) -> None:
    ledger.used[arrival.item[edge]] = _spent_after(ledger, arrival, edge)
    ledger.totals[0]["used"] += gain


@helper
def _spent_after(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    return min(ledger.used[arrival.item[edge]] + arrival.weight[edge], ledger.capacity[arrival.item[edge]])


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return max(ours.used[item] - theirs.used[item], 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, w_max: float, term: float
) -> float:
    return max(_spent_after(ours, arrival, edge) - theirs.used[arrival.item[edge]], 0.0) - term


@helper
def _worth_at_the_end(ledger: CompiledLedger, item: int) -> float:
    """A unit of a budget that ran out would have been spent anyway."""
    return 0.0 if has_room(ledger, item) else 1.0


@helper
def _lasting_worth(weight: float, gain: float, place: float) -> float:
    return gain * (1 - place)


BUDGETS = Mode(
    name="budget",
    title="budgets",
    money=True,
    can_take=has_room,
    gain=_gain,
    use=_spend,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
    only_a_bound=True,
)
