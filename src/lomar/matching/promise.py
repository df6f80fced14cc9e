"""The promise that the guard keeps."""

from dataclasses import dataclass, replace
from typing import Any

from lomar.errors import number, one_of

DISPOSAL_MODES = ("none", "free", "budget")
ALL_MODES = (*DISPOSAL_MODES, "bundles", "returning")  # the last two follow from the data
ROUNDING = 1e-12  # share of the expert's reward that a check of the promise puts down to float64 sums


@dataclass(frozen=True)
class Promise:
    """`reward >= rho * expert's reward - slack`, which the switching rule keeps.

    Over a run of episodes, what one earns above its floor goes into a bank, which adds to the next one's slack.
    An event such as a cancellation can leave a shortfall, by which the promise is weaker until the guard has paid it.
    """

    rho: float
    slack: float = 0.0
    disposal: str = "none"
    carry: float = 0.0  # the most that the bank may hold after an episode
    credit: float = 0.0  # what it holds before the first

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", number("rho", self.rho, 0, 1))
        for name in ("slack", "carry", "credit"):
            object.__setattr__(self, name, number(name, getattr(self, name)))
        one_of("disposal", self.disposal, DISPOSAL_MODES)

    @property
    def has_bank(self) -> bool:
        return bool(self.rho and (self.carry or self.credit))

    def changed(self, rho: float | None, slack: float | None, carry: float | None, credit: float | None) -> "Promise":
        """With those that are not None in place of its own."""
        terms: dict[str, Any] = {"rho": rho, "slack": slack, "carry": carry, "credit": credit}
        return replace(self, **{name: value for name, value in terms.items() if value is not None})

    def floor(self, expert_reward: Any, bank: Any = 0.0) -> Any:
        """The least that is promised in an episode that began with `bank`, for a number or an array."""
        return self.rho * expert_reward - (self.slack + bank)

    def broken(self, reward: Any, expert_reward: Any, bank: Any = 0.0, shortfall: Any = 0.0) -> Any:
        """Where in two arrays a reward is further below the floor than events explain, or is not a number."""
        rounding = ROUNDING * (abs(expert_reward) + abs(bank) + shortfall)
        return ~(reward + shortfall >= self.floor(expert_reward, bank) - rounding)

    def left_over(self, bank: float, reward: float, expert_reward: float, shortfall: float = 0.0) -> float:
        """What an episode that began with `bank` earned above its floor. With a `carry`, a debt is negative."""
        return max(reward - self.floor(expert_reward, bank), -shortfall if self.carry and shortfall else 0.0)

    def bank_from(self, left_over: float, hedge: float = 0.0) -> float:
        """The part of that which the next episode gets. The `hedge` of jobs that run on is covered beyond the carry."""
        return min(left_over, self.carry + self.rho * hedge)

    def next_bank(self, bank: float, reward: float, expert_reward: float, shortfall: float = 0.0) -> float:
        """After an episode whose hedge is void, as every place is freed."""
        return self.bank_from(self.left_over(bank, reward, expert_reward, shortfall))


Switch = Promise  # its earlier name, which programs may import
