"""What makes a mode, and the ledger that the compiled forms of all modes work on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lomar.machine.jit import formula, helper
from lomar.matching.arrival import Match
from lomar.matching.edges import offsets, runs

TOTALS = np.dtype([("reward", "f8"), ("used", "f8")])  # used: places, over all items
RESIDUE = 1e-12  # of a number that is taken off a sum: a remainder below this share is rounding


class Times(NamedTuple):
    """What a ledger needs where places come back."""

    now: np.ndarray  # [1]
    d_min: np.ndarray  # [U]
    until: float
    spare: np.ndarray  # space for one number more than any item keeps


def has_times(records: set[type]) -> bool:
    """Whether a helper whose arguments hold these records is being compiled for places that come back."""
    return Times in records


@helper
def _never(ledger: Any, item: int, now: float) -> None:
    pass


@helper
def _has_no_end(ledger: Any, match: Match, end: float) -> None:
    pass


class CompiledLedger(NamedTuple):
    """What one player has matched so far in one episode. Unlike a `Ledger`, it is changed in place."""

    mode: int  # its place in `MODES`; the next two are the mode's own
    money: bool
    for_good: bool
    capacity: np.ndarray  # [U] float64
    used: np.ndarray  # [U] float64; only an event can leave it above the capacity
    first_kept: np.ndarray  # [U + 1] int64: where each item's part of `kept` begins
    kept: np.ndarray  # a number for each place in use, largest first; empty if nothing needs them
    totals: np.ndarray  # [1] TOTALS
    times: Any  # `Times` where places come back, and else None
    uses: Any  # likewise `Uses` where there are bundles

    def widened(self, places: np.ndarray) -> "CompiledLedger":
        """The same ledger with more space."""
        first_kept = offsets(places)
        kept = np.zeros(first_kept[-1])
        counts = np.diff(self.first_kept)
        kept[runs(first_kept[:-1], counts)] = self.kept[runs(self.first_kept[:-1], counts)]
        times = self.times and self.times._replace(spare=np.zeros(places.max() + 1))
        return self._replace(first_kept=first_kept, kept=kept, times=times)


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One way in which an item fills. Other code asks for these parts, and never for the mode's name."""

    name: str
    title: str  # in a report
    money: bool = False  # a match uses up its weight, and a price is for a unit of that
    for_good: bool = False  # a match uses up one place, which never comes back
    drops: bool = False  # a full item takes a heavier match, and drops its lightest
    keeps: bool = False  # its compiled ledger needs `kept`
    timed: bool = False  # arrivals have times, and edges durations
    bundled: bool = False  # edges lead to bundles
    only_a_bound: bool = False  # on the optimum can be found

    # Helpers for the compiled engine. `lomar.modes.compiled` says what each takes and gives.
    can_take: Any
    gain: Any
    use: Any
    take_back: Any
    release: Any = _never
    move_end: Any = _has_no_end
    hedge_term: Any
    hedge_rise: Any
    worth_at_the_end: Any
    lasting_worth: Any

    @property
    def compiled_only(self) -> bool:
        """It has no ledger on the tensor engine, and no gradient by hindsight."""
        return self.timed or self.bundled


@helper
def kept_at(ledger: CompiledLedger, item: int, rank: int) -> float:
    """The item's largest number at rank 0, and so on; 0 for a place that is not in use."""
    return ledger.kept[ledger.first_kept[item] + rank] if rank < ledger.used[item] else 0.0


@helper
def keep(ledger: CompiledLedger, item: int, number: float) -> None:
    """In place of the item's last."""
    first = ledger.first_kept[item]
    kept = ledger.kept[first : first + int(ledger.used[item])]
    low, high = 0, len(kept) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if kept[middle] < number else (middle + 1, high)
    smaller = kept[low:]
    for place in range(len(smaller) - 1, 0, -1):
        smaller[np.uint64(place)] = smaller[np.uint64(place - 1)]  # unsigned, so that they are moved as one block
    smaller[0] = number


@helper
def unkeep(ledger: CompiledLedger, item: int, number: float, count: int) -> int:
    """Take it out from among the item's first `count` numbers. Return the rank that it had, or `count` for none."""
    kept = ledger.kept[ledger.first_kept[item] :]
    rank = 0
    while rank < count and kept[rank] != number:
        rank += 1
    for place in range(rank, count):
        kept[place] = kept[place + 1] if place + 1 < count else 0.0
    return rank


@helper
def count_places(ledger: CompiledLedger, item: int, more: float) -> None:
    ledger.used[item] += more
    ledger.totals[0]["used"] += more


@formula
def less(total: float, part: float) -> float:
    """A sum without one of its parts. It is 0 once the last has gone."""
    return total - part if abs(total - part) > RESIDUE * part else 0.0
