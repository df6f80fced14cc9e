"""How far training has come, and ending it early once validation has levelled off."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

FEWEST_VALIDATIONS = 6  # before a plateau is believed
WORTHWHILE = 0.003  # training goes on if the later half of them raised the best figure by this share of it,
OF_ALL_GAINS = 0.2  # or by this share of all that training has added
COOLING = 0.5  # of the steps so far, in which the rest of the schedule is then gone through


@dataclass(frozen=True)
class Schedule:
    """The learning rate, the entropy bonus and the temperature all follow `position`."""

    planned: int  # steps
    plateau: int | None = None  # the step at which one was found

    @property
    def last_step(self) -> int:
        return min(self.planned, self.plateau + round(COOLING * self.plateau)) if self.plateau else self.planned

    def position(self, step: int) -> float:
        """The planned step whose settings this one takes."""
        if not self.plateau or self.last_step == self.planned:
            return step
        return self.plateau + (step - self.plateau) * (self.planned - self.plateau) / (self.last_step - self.plateau)

    def after(self, step: int, start: float, bests: Sequence[float]) -> Self:
        """`bests` has the best validation figure so far, as it stood at each validation from `start` up to `step`."""
        if self.plateau or len(bests) < FEWEST_VALIDATIONS:
            return self
        gained = bests[-1] - bests[len(bests) // 2 - 1]
        enough = min(WORTHWHILE * abs(bests[-1]), OF_ALL_GAINS * (bests[-1] - start))
        return self if gained > enough else replace(self, plateau=step)


def settled(figures: Sequence[float]) -> bool:
    """Whether the later validations stay near the best. If not, that may be luck, and would hide the gains after it."""
    best = max(figures)
    return best - statistics.median_low(figures[len(figures) // 2 :]) <= WORTHWHILE * abs(best)
