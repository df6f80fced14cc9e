"""What a matcher asks of an engine: one episode, played an arrival at a time."""

from typing import Any, Protocol

import numpy as np

from lomar.serving.arrivals import Offer
from lomar.serving.guard import Decision


class Episode(Protocol):
    arrivals: int

    @property
    def reward(self) -> float: ...

    @property
    def expert_reward(self) -> float: ...

    def begin(self, number: int, bank: float) -> None:
        """Empty every item. The episode's number seeds a randomised expert."""

    def expert_room(self) -> np.ndarray:
        """[U] the places that are free on the expert's ledger."""

    def step(self, offer: Offer, progress: float, expert_move: int | None) -> Decision:
        """`progress` is NaN without a clock. Without `expert_move`, the expert makes its own."""

    def saved(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Carry on from `saved`, after `begin`."""
