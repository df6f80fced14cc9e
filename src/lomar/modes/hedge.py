"""The hedge on the compiled engine. An arrival changes few of its terms, so it is kept as a running sum."""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.machine.dispatch import either
from lomar.machine.jit import helper, zero

# The sum of the finite terms is high + low, in which `low` holds what rounding took from `high`.
HEDGE_SUM = np.dtype([("high", "f8"), ("low", "f8"), ("finite_terms", "i8"), ("infinite_terms", "i8")])
# The last two are of the present arrival: whether bounds are enough to judge it, and the expert's move.
LOOSE_STATUS = np.dtype([("count", "i8"), ("bounds_suffice", "i8"), ("expert_edge", "i8")])
HUGE = 1e290  # a term from here up counts as infinite, so that no sum overflows
CANCELLATION = 1e12  # a term that leaves a sum this many times smaller may leave its rounding behind in it


class Loose(NamedTuple):
    """The items whose terms are only bounds, as working them out has been put off."""

    items: np.ndarray  # [U] int64, of which the first `count` are meant
    is_listed: np.ndarray  # [U] bool
    status: np.ndarray  # [1] LOOSE_STATUS

    @classmethod
    def empty(cls, n_items: int) -> "Loose":
        return cls(np.zeros(n_items, np.int64), np.zeros(n_items, bool), np.zeros(1, LOOSE_STATUS))

    def listed(self) -> list[int]:
        return self.items[: self.status["count"][0]].tolist()

    def restore(self, listed: list[int]) -> None:
        self.items[: len(listed)] = listed
        self.is_listed[listed] = True
        self.status["count"] = len(listed)


class Hedge(NamedTuple):
    """The most that the expert can still gain on us."""

    terms: np.ndarray  # [U] float64: each item's part
    total: np.ndarray  # [1] HEDGE_SUM
    loose: Any  # `Loose` where places come back, and else None

    @classmethod
    def empty(cls, n_items: int, timed: bool = False) -> "Hedge":
        return cls(np.zeros(n_items), np.zeros(1, HEDGE_SUM), Loose.empty(n_items) if timed else None)


@helper
def list_loose(loose: Loose, item: int) -> None:
    if not loose.is_listed[item]:
        loose.is_listed[item] = True
        loose.items[loose.status[0]["count"]] = item
        loose.status[0]["count"] += 1


@helper
def take_loose(loose: Loose) -> int:
    """One item off the list, which must have one."""
    loose.status[0]["count"] -= 1
    item = loose.items[loose.status[0]["count"]]
    loose.is_listed[item] = False
    return item


@helper
def _nothing_is_loose(hedge: Hedge) -> None:
    pass


@helper
def _forget_loose(hedge: Hedge) -> None:
    while hedge.loose.status[0]["count"]:
        take_loose(hedge.loose)


forget_loose = either(_nothing_is_loose, _forget_loose, second_if=lambda records: Loose in records)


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
