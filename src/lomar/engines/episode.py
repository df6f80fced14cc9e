"""What both engines give when they decide: the record of a turn, and an episode that is under way."""

from collections.abc import Sequence
from typing import Any, NoReturn, Protocol

import numpy as np

from lomar.errors import InputError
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
        ("reward", "f8"),  # so far, as is the expert's
        ("expert_reward", "f8"),
        ("choice", "?"),  # some item could gain
        ("followed", "?"),
    ],
    align=True,
)


def sources(turns: np.ndarray) -> np.ndarray:
    """Who decided each turn, as `Decision.source` has it."""
    return np.select([turns["followed"], turns["move"] == turns["expert_move"]], ["policy", "expert"], "skip")


class Episode(Protocol):
    """One episode, played an arrival at a time."""

    arrivals: int
    expert_move: int  # on the last arrival

    @property
    def reward(self) -> float: ...

    @property
    def expert_reward(self) -> float: ...

    @property
    def capacity(self) -> np.ndarray:
        """[U] The episode's own, which both ledgers go by. It begins as the problem's."""

    def begin(self, number: int, bank: float) -> None:
        """Empty every item. The episode's number seeds a randomised expert."""

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        """[U] the places that are free on our ledger or the expert's. Those of these `items` are as at this `time`."""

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

    def saved(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Carry on from `saved`, after `begin`."""


def refuse_expert_move(move: int, t: int) -> NoReturn:
    raise InputError(
        f"The expert's move {move} on arrival {t} is impossible: expected a skip, "
        "or an item that has an edge and room on the expert's own ledger."
    )
