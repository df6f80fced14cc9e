"""One arrival as it is served: its edges, and what became of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from lomar.matching.fields import WEIGHT, Field


@dataclass(frozen=True, init=False)
class Decision:
    """What became of one arrival.

    Attributes
    ----------
    item : int or None
        The index of the item that takes it. None is a skip.
    source : {"policy", "expert", "skip"}
        Who decided: the advice was safe; or it was not, and we did as the expert; or its item was full for us.
    gain : float
        The rise in our reward.
    margin : float
        The reward to spare after this decision, on the worst possible future.
    name : str or None
        The item's.
    """

    item: int | None
    source: Literal["policy", "expert", "skip"]
    gain: float
    margin: float
    name: str | None = None

    def __init__(self, item: int | None, source: str, gain: float, margin: float, name: str | None = None) -> None:
        """The one that a frozen dataclass is given takes twice as long."""
        own = self.__dict__
        own["item"] = item
        own["source"] = source
        own["gain"] = gain
        own["margin"] = margin
        own["name"] = name


class ArrivalEdges(NamedTuple):
    """The edges of one arrival, once they have been checked."""

    items: Any  # a sequence of indices, ascending
    weights: Any  # a sequence of numbers above 0
    fields: Mapping[str, Any] = {}  # by name, the optional ones that it has: a number, or one for each edge

    @classmethod
    def empty(cls, edges: int) -> "ArrivalEdges":
        return cls(np.empty(edges, np.int32), np.empty(edges))

    def dense(self, n_items: int, field: Field = WEIGHT) -> np.ndarray:
        """[U] with 0 where there is no edge."""
        row = np.zeros(n_items)
        row[list(self.items)] = self.weights if field is WEIGHT else self.fields[field.name]
        return row


Space = Callable[[int], ArrivalEdges]  # gives one of this many edges, to be filled in


class AdviceOutcomes(NamedTuple):
    """What each advice on an arrival would bring, once the expert has moved."""

    gains: np.ndarray  # [U]
    margins: np.ndarray  # [1 + U] after a skip, then after each item; -inf if it cannot take the arrival
    allowed: np.ndarray  # [U]
    used: np.ndarray  # [U]
    expert_used: np.ndarray
