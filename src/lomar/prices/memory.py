"""What an expert or a policy remembers of an episode, besides its ledger."""

from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper, zero
from lomar.prices.resolving import SOLVING
from lomar.prices.today import DAY, ITEM_TODAY, Today

# What dual descent knew of an item when it last had an edge.
PRICE_STATE = np.dtype([("shift", "f8"), ("progress", "f8"), ("count", "f8")])


class Memory(NamedTuple):
    """All zeros at first. Each rule uses only its own parts."""

    today: Today
    descent: np.ndarray  # [U] PRICE_STATE
    solving: np.ndarray  # [U] SOLVING

    @classmethod
    def empty(cls, n_items: int) -> "Memory":
        today = Today(np.zeros(1, DAY), np.zeros(n_items, ITEM_TODAY))
        return cls(today, np.zeros(n_items, PRICE_STATE), np.zeros(n_items, SOLVING))


@helper
def wipe(memory: Memory, items: np.ndarray, solved: bool) -> None:
    """Make it empty again after an episode whose edges were to `items`, and in which all prices may be `solved`."""
    read = memory.today.day[0]["count"] > 0
    zero(memory.today.day, 0, 1)
    for item in items:
        zero(memory.descent, item, item + 1)
        if read:
            zero(memory.today.items, item, item + 1)
    if solved:
        zero(memory.solving, 0, len(memory.solving))
