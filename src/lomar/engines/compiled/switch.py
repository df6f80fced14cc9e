"""The switching rule (Algorithms 1 and 3). An arrival changes two terms of the hedge at most: it is a running sum."""

import math
from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.ledger import Ledger, kept_weight
from lomar.machine.jit import helper

# The sum of the finite terms is high + low, in which `low` holds what rounding took from `high`.
HEDGE_SUM = np.dtype([("high", "f8"), ("low", "f8"), ("finite_terms", "i8"), ("infinite_terms", "i8")])
HUGE = 1e290  # a term from here up counts as infinite, so that no sum overflows
CANCELLATION = 1e12  # a term that leaves a sum this many times smaller may leave its rounding behind in it


class Terms(NamedTuple):
    """A `Promise` and the bounds that its hedge needs, as a kernel can take them."""

    rho: float
    slack: float
    w_max: np.ndarray  # [U] float64, may be infinite


class Hedge(NamedTuple):
    """The most that the expert can still gain on us."""

    terms: np.ndarray  # [U] float64: each item's part
    total: np.ndarray  # [1] HEDGE_SUM

    @classmethod
    def empty(cls, n_items: int) -> "Hedge":
        return cls(np.zeros(n_items), np.zeros(1, HEDGE_SUM))


@helper
def hedge_term(promise: Terms, ours: Ledger, theirs: Ledger, item: int) -> float:
    """Eq. (3): w_max for every place that we have used and the expert has not. With free disposal, Eq. (8)."""
    if ours.free_disposal:
        return _largest_prefix(ours, theirs, item, 0.0)
    lead = ours.used[item] - theirs.used[item]
    if ours.budgets:  # all that we have spent and the expert has not
        return max(lead, 0.0)
    return lead * promise.w_max[item] if lead > 0 else 0.0  # no lead costs nothing, even at w_max = inf


@helper
def _largest_prefix(ours: Ledger, theirs: Ledger, item: int, weight: float) -> float:
    """The largest prefix sum of our list, with `weight` in it, minus the expert's; both from the lightest up."""
    places = int(min(max(ours.used[item] + 1, theirs.used[item]), ours.capacity[item]))
    prefix = largest = 0.0
    for rank in range(places - 1, -1, -1):
        heavier = kept_weight(ours, item, rank - 1) if rank else math.inf
        prefix += max(kept_weight(ours, item, rank), min(weight, heavier)) - kept_weight(theirs, item, rank)
        largest = max(largest, prefix)
    return largest


@helper
def hedge_rise(promise: Terms, hedge: Hedge, ours: Ledger, theirs: Ledger, item: int, weight: float) -> float:
    """What the hedge would grow by if we gave the weight to the item."""
    if promise.rho == 0:
        return 0.0
    if ours.free_disposal:
        return _largest_prefix(ours, theirs, item, weight) - hedge.terms[item]
    if ours.budgets:
        return max(min(ours.used[item] + weight, ours.capacity[item]) - theirs.used[item], 0.0) - hedge.terms[item]
    return promise.w_max[item] if ours.used[item] >= theirs.used[item] else 0.0


@helper
def margin_after(promise: Terms, hedge: Hedge, ours: Ledger, theirs: Ledger, gain: float, rise: float) -> float:
    """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked."""
    reward, total = ours.totals[0]["reward"] + gain, hedge.total[0]
    if promise.rho == 0:  # even an infinite hedge costs nothing
        return reward + promise.slack
    now = math.inf if total["infinite_terms"] else total["high"] + total["low"]
    return reward - promise.rho * (theirs.totals[0]["reward"] + now + rise) + promise.slack


@helper
def update_hedge(promise: Terms, hedge: Hedge, ours: Ledger, theirs: Ledger, item: int) -> None:
    """Call this after either ledger has booked the item."""
    if promise.rho == 0:
        return
    old, new, total = hedge.terms[item], hedge_term(promise, ours, theirs, item), hedge.total[0]
    hedge.terms[item] = new
    _count_term(hedge, old, -1)
    _count_term(hedge, new, 1)
    if not total["finite_terms"]:
        total["high"] = total["low"] = 0.0
    elif HUGE > old > CANCELLATION * (total["high"] + total["low"]):
        clear_sum(hedge)
        for term in hedge.terms:
            _count_term(hedge, term, 1)


@helper
def clear_sum(hedge: Hedge) -> None:
    total = hedge.total[0]
    total["high"] = total["low"] = 0.0
    total["finite_terms"] = total["infinite_terms"] = 0


@helper
def _count_term(hedge: Hedge, term: float, sign: int) -> None:
    """Add a term to the sum, or take it out, without losing digits (Knuth's two-sum)."""
    total = hedge.total[0]
    if term >= HUGE:
        total["infinite_terms"] += sign
    elif term > 0:
        total["finite_terms"] += sign
        high = total["high"] + sign * term
        taken = high - total["high"]
        total["low"] += (total["high"] - (high - taken)) + (sign * term - taken)
        total["high"] = high
