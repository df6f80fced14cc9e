"""One arrival as it is served: its edges, and what became of it."""

import bisect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from lomar.errors import InputError
from lomar.matching.fields import WEIGHT, Field

# Why an arrival was decided as it was.
NO_EDGE_AT_ALL = "no edge"
NO_ROOM = "no room"
NOT_WORTH_IT = "not worth the place"
ADVISED = "advised"
OVERRULED = "the guard overruled"
MUST_BE_SERVED = "must be served"
FORCED = "forced"
REASONS = (NO_EDGE_AT_ALL, NO_ROOM, NOT_WORTH_IT, ADVISED, OVERRULED, MUST_BE_SERVED, FORCED)


@dataclass(frozen=True, init=False)
class Decision:
    """What became of one arrival.

    Attributes
    ----------
    item : int or None
        The index of the item that takes it or, where there are bundles, of the bundle. None is a skip.
    source : {"policy", "expert", "skip", "person"}
        Who decided: the advice was taken; or it was unsafe, and we did as the expert; or its item was full for us;
        or the move was forced.
    gain : float
        The rise in our reward.
    margin : float
        The reward to spare after this decision, on the worst possible future. It is below 0 while there is a shortfall.
    name : str or None
        The item's, or the bundle's.
    reason : str
        For a skip: "no edge", "no room", "not worth the place" or "the guard overruled". For a match: "advised",
        "the guard overruled", "must be served" or "forced".
    """

    item: int | None
    source: Literal["policy", "expert", "skip", "person"]
    gain: float
    margin: float
    name: str | None = None
    reason: str = field(default="", compare=False)

    def __init__(
        self, item: int | None, source: str, gain: float, margin: float, name: str | None = None, reason: str = ""
    ) -> None:
        """The one that a frozen dataclass is given takes twice as long."""
        own = self.__dict__
        own["item"] = item
        own["source"] = source
        own["gain"] = gain
        own["margin"] = margin
        own["name"] = name
        own["reason"] = reason

    def told(self, source: str, reason: str) -> "Decision":
        """The same move, with another account of it."""
        return Decision(self.item, source, self.gain, self.margin, self.name, reason)


def explained(move: int, expert_move: int, followed: bool, choice: bool, edges: int, must: bool) -> tuple[str, str]:
    """The source and the reason of a move. With a `choice`, some item could gain from the arrival."""
    if move < 0:
        source = "policy" if followed else "expert" if move == expert_move else "skip"
        if not choice:
            return source, NO_ROOM if edges else NO_EDGE_AT_ALL
        return source, NOT_WORTH_IT if followed else OVERRULED
    if not followed and move == expert_move:
        return "expert", OVERRULED
    return "policy", MUST_BE_SERVED if must else ADVISED


class ArrivalEdges(NamedTuple):
    """The edges of one arrival, once they have been checked."""

    items: Any  # a sequence of indices, ascending
    weights: Any  # a sequence of numbers above 0
    fields: Mapping[str, Any] = {}  # by name, the optional ones that it has: a number, or one for each edge

    @classmethod
    def empty(cls, edges: int) -> "ArrivalEdges":
        return cls(np.empty(edges, np.int32), np.empty(edges))

    def only(self, kept: np.ndarray) -> "ArrivalEdges":
        """With the edges that are `kept`, by a flag for each or by their positions."""
        fields = {name: np.asarray(own)[kept].tolist() if np.ndim(own) else own for name, own in self.fields.items()}
        return ArrivalEdges(self.items[kept], self.weights[kept], fields)

    def without(self, items: Collection[int]) -> "ArrivalEdges":
        return self.only(np.array([item not in items for item in self.items.tolist()], bool))

    def edge_to(self, item: int) -> int | None:
        """Its position among the edges, if there is one."""
        edge = bisect.bisect_left(self.items, item)
        return edge if edge < len(self.items) and self.items[edge] == item else None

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


def refuse_expert_move(move: int, t: int) -> NoReturn:
    raise InputError(
        f"The expert's move {move} on arrival {t} is impossible: expected a skip, "
        "or an item or bundle that has an edge and room on the expert's own ledger."
    )
