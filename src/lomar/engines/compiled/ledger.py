"""What one player has matched so far in one episode. Unlike a tensor ledger, it is changed in place."""

from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper
from lomar.matching.edges import offsets, runs

TOTALS = np.dtype([("reward", "f8"), ("used", "f8")])  # used: places, over all items


class Ledger(NamedTuple):
    free_disposal: bool
    budgets: bool
    capacity: np.ndarray  # [U] float64
    used: np.ndarray  # [U] float64: places in use or money spent, at most the capacity
    first_kept: np.ndarray  # [U + 1] int64: where each item's part of `kept` begins
    kept: np.ndarray  # each item's weights that count, heaviest first; empty if nothing needs them
    totals: np.ndarray  # [1] TOTALS

    @classmethod
    def empty(cls, disposal: str, capacity: np.ndarray, places: np.ndarray) -> "Ledger":
        """`places` [U] is how many weights each item has space to keep."""
        first_kept = offsets(places)
        used = np.zeros(len(capacity))
        return cls(
            disposal == "free",
            disposal == "budget",
            capacity,
            used,
            first_kept,
            np.zeros(first_kept[-1]),
            np.zeros(1, TOTALS),
        )

    def widened(self, places: np.ndarray) -> "Ledger":
        """The same ledger with more space."""
        first_kept = offsets(places)
        kept, counts = np.zeros(first_kept[-1]), self.used.astype(np.int64)
        kept[runs(first_kept[:-1], counts)] = self.kept[runs(self.first_kept[:-1], counts)]
        return self._replace(first_kept=first_kept, kept=kept)


@helper
def can_take(ledger: Ledger, item: int) -> bool:
    return ledger.used[item] < ledger.capacity[item] or (ledger.free_disposal and ledger.capacity[item] > 0)


@helper
def kept_weight(ledger: Ledger, item: int, rank: int) -> float:
    """The item's heaviest weight at rank 0, and so on; 0 for a place that is not in use."""
    return ledger.kept[ledger.first_kept[item] + rank] if rank < ledger.used[item] else 0.0


@helper
def gain_of(ledger: Ledger, item: int, weight: float) -> float:
    """The rise in reward if the item takes this weight."""
    if ledger.budgets:
        return min(weight, ledger.capacity[item] - ledger.used[item])
    if ledger.used[item] < ledger.capacity[item]:
        return weight
    return max(weight - kept_weight(ledger, item, int(ledger.used[item]) - 1), 0.0) if can_take(ledger, item) else 0.0


@helper
def book(ledger: Ledger, item: int, weight: float) -> float:
    """Give the weight to an item that can take it, and return the gain."""
    gain = gain_of(ledger, item, weight)
    ledger.totals[0]["reward"] += gain
    if ledger.budgets:
        ledger.used[item] = min(ledger.used[item] + weight, ledger.capacity[item])
        ledger.totals[0]["used"] += gain
    elif ledger.used[item] < ledger.capacity[item]:
        ledger.used[item] += 1
        ledger.totals[0]["used"] += 1
    if gain > 0 and len(ledger.kept):
        first = ledger.first_kept[item]
        place = first + int(ledger.used[item]) - 1
        while place > first and ledger.kept[place - 1] < weight:
            ledger.kept[place] = ledger.kept[place - 1]
            place -= 1
        ledger.kept[place] = weight
    return gain
