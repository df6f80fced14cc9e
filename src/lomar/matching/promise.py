"""The promise that the guard keeps."""

from dataclasses import dataclass
from typing import Any

from lomar.errors import number, one_of

DISPOSAL_MODES = ("none", "free")
ROUNDING = 1e-12  # share of the expert's reward that a check of the promise puts down to float64 sums


@dataclass(frozen=True)
class Switch:
    """The settings of the switching rule, which keeps `reward >= rho * expert's reward - slack`."""

    rho: float
    slack: float = 0.0
    disposal: str = "none"

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", number("rho", self.rho, 0, 1))
        object.__setattr__(self, "slack", number("slack", self.slack))
        one_of("disposal", self.disposal, DISPOSAL_MODES)

    def floor(self, expert_reward: Any) -> Any:
        """The least that is promised, for one reward of the expert's or an array of them."""
        return self.rho * expert_reward - self.slack

    def broken(self, reward: Any, expert_reward: Any) -> Any:
        """Where in two arrays a reward is below the promised floor, or is not a number."""
        return ~(reward >= self.floor(expert_reward) - ROUNDING * expert_reward)
