"""Budgets (AdWords): a capacity is money. The optimum is NP-hard, so the linear programme's bound takes its place."""

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival, Match
from lomar.modes.base import CompiledLedger, Mode, less
from lomar.modes.none import has_room


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return max(min(weight, ledger.capacity[item] - ledger.used[item]), 0.0)


@helper
def _spend(ledger: CompiledLedger, match: Match) -> None:
    ledger.used[match.item] = _spent_after(ledger, match.item, match.weight)
    ledger.totals[0]["used"] += match.gain


@helper
def _refund(ledger: CompiledLedger, match: Match) -> float:
    ledger.used[match.item] = less(ledger.used[match.item], match.gain)
    ledger.totals[0]["used"] -= match.gain
    return match.gain


@helper
def _spent_after(ledger: CompiledLedger, item: int, weight: float) -> float:
    return min(ledger.used[item] + weight, ledger.capacity[item])


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return max(ours.used[item] - theirs.used[item], 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, item: int, w_max: float, term: float
) -> float:
    return max(_spent_after(ours, item, arrival.weight[edge]) - theirs.used[item], 0.0) - term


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
    take_back=_refund,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
    only_a_bound=True,
)
