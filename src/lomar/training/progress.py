"""What training has done so far, as a checkpoint keeps it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from lomar.training.datamodule import Batch
from lomar.training.judging import from_all_ranks
from lomar.training.learning import Lesson


def _no_sums() -> list[float]:
    return [0.0] * 4


@dataclass
class Progress:
    episodes: int = 0  # that all ranks have played
    seconds: float = 0.0  # in training steps, drawing batches included
    history: list[dict[str, float]] = field(default_factory=list)  # a row for each validation
    banks: list[float] = field(default_factory=list)  # with which validation's episodes began, and so training's must
    sums: list[float] = field(default_factory=_no_sums)  # of this rank, since then: episodes, reward, entropy, choices

    @classmethod
    def of(cls, saved: Mapping[str, Any], rank: int) -> Self:
        sums = saved["sums"][rank] if rank < len(saved["sums"]) else _no_sums()
        return cls(saved["episodes"], saved["seconds"], saved["history"], saved["banks"], sums)

    def saved(self, sums_of_all_ranks: list[list[float]]) -> dict[str, Any]:
        return vars(self) | {"sums": sums_of_all_ranks}

    def note(self, batch: Batch, lesson: Lesson, world_size: int) -> None:
        self.episodes += 0 if batch.reused else batch.episodes * world_size
        parts = batch.episodes, lesson.reward, lesson.entropy, lesson.choices
        self.sums = [total + part for total, part in zip(self.sums, parts, strict=True)]

    def figures(self, world_size: int) -> dict[str, float]:
        """Those of training, since they were last asked for. Every rank must ask."""
        episodes, reward, entropy, choices = np.sum(from_all_ranks(self.sums, world_size), 0).tolist()
        self.sums = _no_sums()
        return {
            "train/episodes": self.episodes,
            "train/seconds": self.seconds,
            "train/episodes_per_second": self.episodes / self.seconds if self.seconds else math.nan,
            "train/reward": reward / episodes if episodes else math.nan,
            "train/entropy": entropy / max(1, choices),
        }

    def add_to_last_row(self, logged: Mapping[str, Any]) -> None:
        """Whatever else was logged, by callbacks or by a subclass."""
        row = self.history[-1]
        row |= {name: float(value) for name, value in logged.items() if name not in row}
