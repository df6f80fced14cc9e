"""Taking a match back from the ledger of a served episode."""

from dataclasses import dataclass, replace
from typing import Any, Self

from lomar.matching import Ledger
from lomar.matching.arrival import Match
from lomar.modes.base import less
from lomar.modes.ledgers import Budget, FreeDisposal


@dataclass
class Standing:
    """With free disposal, all the weights that stand: a dropped one counts again if a heavier one is cancelled."""

    weights: list[list[list[float]]]  # ours and the expert's, by item

    @classmethod
    def on(cls, *ledgers: Any) -> Self:
        return cls([[[weight for weight in top if weight] for top in ledger.top[0].tolist()] for ledger in ledgers])

    def add(self, theirs: bool, item: int, weight: float) -> None:
        self.weights[theirs][item].append(weight)

    def without(self, theirs: bool, match: Match) -> list[float]:
        """Take it out, and return what is left on its item."""
        left = self.weights[theirs][match.item]
        left.remove(match.weight)
        return left


def without(ledger: Ledger, match: Match, left: list[float]) -> Ledger:
    """The ledger of one episode without that match. With free disposal, `left` are the item's other weights."""
    item = match.item
    count = ledger.count.clone()
    lost = match.gain
    if isinstance(ledger, FreeDisposal):
        counted = sorted(left)[-int(ledger.problem.capacity[item]) :]
        top = ledger.top.clone()
        top[0, item] = top.new_tensor([0.0] * (top.shape[2] - len(counted)) + counted)
        lost = float((ledger.top[0, item] - top[0, item]).sum())
        count[0, item] = len(counted)
        ledger = replace(ledger, top=top)
    else:
        count[0, item] = less(float(count[0, item]), match.gain if isinstance(ledger, Budget) else 1.0)
    return replace(ledger, reward=ledger.reward.new_tensor([less(float(ledger.reward), lost)]), count=count)
