"""What a matcher or a guard asks of an engine: one episode, played an arrival at a time."""

from typing import Any, Protocol

import numpy as np

from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.tensor.episode import TensorEpisode
from lomar.experts import Expert
from lomar.matching import Problem, Promise
from lomar.matching.decision import Decision
from lomar.policies import Policy
from lomar.serving.arrivals import Offer


class Episode(Protocol):
    arrivals: int
    expert_move: int  # on the last arrival

    @property
    def reward(self) -> float: ...

    @property
    def expert_reward(self) -> float: ...

    def begin(self, number: int, bank: float) -> None:
        """Empty every item. The episode's number seeds a randomised expert."""

    def expert_room(self) -> np.ndarray:
        """[U] the places that are free on the expert's ledger."""

    def step(
        self, offer: Offer, progress: float, expert_move: int | None, advice: int | None = None, bar: float = 0.0
    ) -> Decision:
        """`progress` is NaN without a clock. Without `expert_move`, the expert makes its own.

        Given `advice` takes the place of the policy's, and is followed if it leaves a margin of `bar`.
        """

    def saved(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Carry on from `saved`, after `begin`."""


def episode_on(
    engine: str, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None
) -> Episode:
    """Without a `policy` every step must give the advice, and without an `expert` its move."""
    return (CompiledEpisode if engine == "compiled" else TensorEpisode)(problem, promise, policy, expert)
