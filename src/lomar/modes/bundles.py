"""Bundles: a match uses some places of each of several items, for good. docs/method.md proves the hedge."""

import math
from dataclasses import replace
from typing import Any

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival, Match
from lomar.modes.base import CompiledLedger, count_places
from lomar.modes.none import NO_DISPOSAL


@helper
def _fits(ledger: CompiledLedger, bundle: int) -> bool:
    uses = ledger.uses
    fits = True
    for use in range(uses.first[bundle], uses.first[bundle + 1]):
        fits &= ledger.used[uses.item[use]] + uses.size[use] <= ledger.capacity[uses.item[use]]
    return fits


@helper
def _gain(ledger: CompiledLedger, bundle: int, weight: float) -> float:
    return weight if _fits(ledger, bundle) else 0.0


@helper
def _count(ledger: CompiledLedger, bundle: int, sign: int) -> None:
    uses = ledger.uses
    for use in range(uses.first[bundle], uses.first[bundle + 1]):
        count_places(ledger, uses.item[use], sign * uses.size[use])


@helper
def _use(ledger: CompiledLedger, match: Match) -> None:
    _count(ledger, match.item, 1)


@helper
def _take_back(ledger: CompiledLedger, match: Match) -> float:
    _count(ledger, match.item, -1)
    return match.gain


@helper
def _out_of_reach(bounds: Any, lead: float) -> float:
    """The most that the expert can earn from bundles that we cannot follow it to, for lack of this item.

    Each takes at least the least size off our lead. And all but the last of them fit within that lead.
    """
    if lead <= 0:
        return 0.0
    by_number = math.ceil(lead / bounds["least"]) * bounds["w_max"]
    by_places = (lead + bounds["largest"] - 1) * bounds["dearest_w_max"] / bounds["dearest_size"]
    return min(by_number, by_places)


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return _out_of_reach(ours.uses.bounds[item], ours.used[item] - theirs.used[item])


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, use: int, w_max: float, term: float
) -> float:
    item = ours.uses.item[use]
    bounds = ours.uses.bounds[item]
    lead = ours.used[item] - theirs.used[item]
    if bounds["largest"] == 1:  # Eq. (3), without the rounding of a difference
        return w_max if lead >= 0 else 0.0
    return _out_of_reach(bounds, lead + ours.uses.size[use]) - term if term < math.inf else 0.0


BUNDLES = replace(
    NO_DISPOSAL,
    name="bundles",
    title="bundles",
    for_good=False,
    bundled=True,
    can_take=_fits,
    gain=_gain,
    use=_use,
    take_back=_take_back,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    only_a_bound=True,
)
