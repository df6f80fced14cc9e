"""How far training has come, and ending it early once validation has levelled off."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pytorch_lightning import Callback, Trainer

from lomar.training.selection import KeepBest


@dataclass(frozen=True)
class PlateauParams:
    """When validation counts as having levelled off, and how training then ends.

    Attributes
    ----------
    fewest_validations
        Before a plateau is believed.
    share_of_best
        Training goes on if the later half of the validations raised the best figure by more than this share of it.
        They have also `settled` if their median is within this share of the best.
    share_of_gains
        Training also goes on if they raised it by more than this share of all that training has added.
    cooling
        After a plateau, the rest of the schedule is gone through in this share of the steps so far.
    """

    fewest_validations: int = 6
    share_of_best: float = 0.003
    share_of_gains: float = 0.2
    cooling: float = 0.5


PLATEAU = PlateauParams()


@dataclass(frozen=True)
class Schedule:
    """The learning rate, the entropy bonus and the temperature all follow `position`."""

    planned: int  # steps
    plateau: int | None = None  # the step at which one was found
    may_end_early: bool = True

    @property
    def last_step(self) -> int:
        if not self.plateau:
            return self.planned
        return min(self.planned, self.plateau + round(PLATEAU.cooling * self.plateau))

    def position(self, step: int) -> float:
        """The planned step whose settings this one takes."""
        if not self.plateau or self.last_step == self.planned:
            return step
        return self.plateau + (step - self.plateau) * (self.planned - self.plateau) / (self.last_step - self.plateau)

    def share_done(self, step: int) -> float:
        return self.position(step) / self.planned

    def after(self, step: int, start: float, bests: Sequence[float]) -> Self:
        """`bests` has the best validation figure so far, as it stood at each validation from `start` up to `step`."""
        if self.plateau or len(bests) < PLATEAU.fewest_validations:
            return self
        gained = bests[-1] - bests[len(bests) // 2 - 1]
        enough = min(PLATEAU.share_of_best * abs(bests[-1]), PLATEAU.share_of_gains * (bests[-1] - start))
        return self if gained > enough else replace(self, plateau=step)


def settled(figures: Sequence[float]) -> bool:
    """Whether the later validations stay near the best. If not, that may be luck, and would hide the gains after it."""
    best = max(figures)
    return best - statistics.median_low(figures[len(figures) // 2 :]) <= PLATEAU.share_of_best * abs(best)


class EndOnPlateau(Callback):
    """Once validation has levelled off, hurry through the rest of the schedule, unless a length was given."""

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        keeper = module.callback(KeepBest)
        if not (module.is_validating_in_fit and module.schedule.may_end_early and keeper):
            return
        judged = [row[f"val/{module.settings.select}"] for row in module.history]
        if module.settings.objective.hindsight or settled(judged):
            bests = [*(row["val/best"] for row in module.history[:-1]), keeper.score]
            module.follow(module.schedule.after(trainer.global_step, keeper.start_score or bests[0], bests))
