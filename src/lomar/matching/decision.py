"""One arrival as it is served: its edges, and what became of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np


@dataclass(frozen=True, init=False)
class Decision:
    item: int | None  # None is a skip
    # Who decided: the advice was safe; or it was not, and we did as the expert; or its item was full for us.
    source: Literal["policy", "expert", "skip"]
    gain: float
    margin: float  # the reward to spare after this decision, on the worst possible future
    name: str | None = None  # the item's

    def __init__(self, item: int | None, source: str, gain: float, margin: float, name: str | None = None) -> None:
        """The one that a frozen dataclass is given takes twice as long."""
        own = vars(self)
        own["item"], own["source"], own["gain"], own["margin"], own["name"] = item, source, gain, margin, name


class Offer(NamedTuple):
    """The edges of one arrival."""

    items: Any  # a sequence of indices, ascending
    weights: Any  # a sequence of numbers above 0
    time: float = 0.0  # these two only where places come back
    durations: Any = ()

    @classmethod
    def empty(cls, edges: int) -> "Offer":
        return cls(np.empty(edges, np.int32), np.empty(edges))

    def dense(self, n_items: int) -> np.ndarray:
        row = np.zeros(n_items)
        row[list(self.items)] = self.weights
        return row


Space = Callable[[int], Offer]  # gives one of this many edges, to be filled in


class Prospect(NamedTuple):
    """What each advice on an arrival would bring, once the expert has moved."""

    gains: np.ndarray  # [U]
    margins: np.ndarray  # [1 + U] after a skip, then after each item; -inf if it cannot take the arrival
    allowed: np.ndarray  # [U]
    used: np.ndarray  # [U]
    expert_used: np.ndarray
