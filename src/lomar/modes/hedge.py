"""The hedge on the compiled engine. An arrival changes few of its terms, so it is kept as a running sum."""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper, zero

# The sum of the finite terms is high + low, in which `low` holds what rounding took from `high`.
HEDGE_SUM = np.dtype([("high", "f8"), ("low", "f8"), ("finite_terms", "i8"), ("infinite_terms", "i8")])
HUGE = 1e290  # a term from here up counts as infinite, so that no sum overflows
CANCELLATION = 1e12  # a term that leaves a sum this many times smaller may leave its rounding behind in it


class Hedge(NamedTuple):
    """The most that the expert can still gain on us."""

    terms: np.ndarray  # [U] float64: each item's part
    total: np.ndarray  # [1] HEDGE_SUM

    @classmethod
    def empty(cls, n_items: int) -> "Hedge":
        return cls(np.zeros(n_items), np.zeros(1, HEDGE_SUM))


@helper
def hedge_now(hedge: Hedge) -> float:
    total = hedge.total[0]
    return math.inf if total["infinite_terms"] else total["high"] + total["low"]


@helper
def set_term(hedge: Hedge, item: int, new: float) -> None:
    old = hedge.terms[item]
    total = hedge.total[0]
    hedge.terms[item] = new
    _count_term(hedge, old, -1)
    _count_term(hedge, new, 1)
    if not total["finite_terms"]:
        total["high"] = total["low"] = 0.0
    elif HUGE > old > CANCELLATION * (total["high"] + total["low"]):
        zero(hedge.total, 0, 1)
        for term in hedge.terms:
            _count_term(hedge, term, 1)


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
