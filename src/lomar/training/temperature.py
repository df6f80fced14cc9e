"""Callbacks that anneal the soft switch's temperature, given in mean edge weights.

A high start lets the policy act and so be rewarded or blamed; a low one leaves it stuck behind the expert.
"""

from abc import ABC, abstractmethod
from typing import Any

from pytorch_lightning import Callback, Trainer

from lomar.errors import number


class Annealing(Callback, ABC):
    def __init__(self, start: float, end: float) -> None:
        self.start = number("temperature.start", start, above=True)
        self.end = number("temperature.end", end, above=True)

    @abstractmethod
    def at(self, progress: float) -> float:
        """The temperature from the first step (0) to the last (1)."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        schedule = module.schedule
        module.temperature = self.at(schedule.position(trainer.global_step) / max(1, schedule.planned - 1))


class Exponential(Annealing):
    def at(self, progress: float) -> float:
        return self.start * (self.end / self.start) ** progress


class Linear(Annealing):
    def at(self, progress: float) -> float:
        return self.start + (self.end - self.start) * progress


class Constant(Linear):
    def __init__(self, start: float) -> None:
        super().__init__(start, start)
