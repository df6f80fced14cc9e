"""What both engines give when they decide: the record of a turn, and an episode that is under way."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

import numpy as np

from lomar.matching.arrival import SKIP, Match
from lomar.matching.decision import AdviceOutcomes, ArrivalEdges, Decision

TURN = np.dtype(
    [
        ("move", "i4"),  # an item, or -1 for a skip, as are the next two
        ("expert_move", "i4"),
        ("fallback", "i4"),
        ("n_options", "i4"),
        ("gain", "f8"),
        ("margin", "f8"),  # after the move
        ("skip_margin", "f8"),
        ("expert_gain", "f8"),
        ("reward", "f8"),  # so far, as is the expert's; on an episode's last turn, once all its events have happened
        ("expert_reward", "f8"),
        ("shortfall", "f8"),  # likewise. An ordinary arrival never raises it, so a broken promise shows
        ("choice", "?"),  # some item could gain
        ("followed", "?"),
        ("must", "?"),
        ("cancelled", "?"),  # later on
    ],
    align=True,
)


def sources(turns: np.ndarray) -> np.ndarray:
    """Who decided each turn, as `Decision.source` has it."""
    as_the_expert = turns["move"] == turns["expert_move"]
    return np.select([turns["followed"], as_the_expert, turns["move"] == SKIP], ["policy", "expert", "skip"], "policy")


class Episode(Protocol):
    """One episode, played an arrival at a time."""

    arrivals: int
    expert_move: int  # on the last arrival

    @property
    def reward(self) -> float: ...

    @property
    def expert_reward(self) -> float: ...

    @property
    def expert_gain(self) -> float:
        """On the last arrival."""

    @property
    def shortfall(self) -> float: ...

    @property
    def capacity(self) -> np.ndarray:
        """[U] The episode's own, which both ledgers go by. It begins as the problem's."""

    def begin(self, number: int, bank: float) -> None:
        """Empty every item. The episode's number seeds a randomised expert."""

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        """[U] the places that are free on our ledger or the expert's. Those of these `items` are as at this `time`."""

    def can_take(self, item: int, time: float, theirs: bool) -> bool:
        """Whether it could take an arrival at this `time`, on our ledger or the expert's."""

    def space(self, edges: int) -> ArrivalEdges:
        """Edges to fill in, which `step` takes soonest. They may share their memory with those that it gave before."""

    def preview(self, arrival: ArrivalEdges, progress: float) -> AdviceOutcomes:
        """It changes nothing."""

    def step(
        self,
        arrival: ArrivalEdges,
        progress: float,
        expert_move: int | None,
        advice: int | None = None,
        bar: float = 0.0,
    ) -> Decision:
        """`progress` is NaN without a clock. Without `expert_move`, the expert makes its own.

        Given `advice` takes the place of the policy's, and is followed if it leaves a margin of `bar`.
        """

    def fork(self) -> Self:
        """A copy that plays on by itself."""

    def expect_events(self) -> None:
        """From now on, keep all that is needed to take a match back."""

    def enter(self, item: int, weight: float, end: float, theirs: bool) -> Match:
        """Book a match on one ledger, without asking anyone. The item must be able to take it."""

    def withdraw(self, match: Match, theirs: bool) -> None:
        """Take one back."""

    def reassess(self) -> float:
        """Set the shortfall from the margin, and return that. `enter` and `withdraw` do so themselves."""

    def set_capacity(self, capacity: np.ndarray) -> None:
        """[U] What is booked stays booked."""

    def saved(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Carry on from `saved`, after `begin`."""
