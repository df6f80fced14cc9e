"""Playing validation or test episodes under the hard switch, and gathering the figures of all ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from lomar.errors import PromiseError
from lomar.evaluation.metrics import summarise
from lomar.evaluation.scoring import Account
from lomar.matching import Instances


@dataclass(frozen=True)
class Judgement:
    figures: dict[str, float]  # avg, cr, p99 and expert_avg
    rewards: np.ndarray  # on each instance


class Judging:
    """One pass over the episodes."""

    def __init__(self, account: Account, world_size: int) -> None:
        self.banks: list[float] = []  # with which the episodes began, if the promise has a bank
        self._account = account
        self._world_size = world_size
        self._rows: dict[int, tuple[float, ...]] = {}  # by instance: reward, the expert's, OPT, violated
        self._judgement: Judgement | None = None

    def play(self, instances: Instances, best: np.ndarray) -> None:
        scores = self._account.play(instances)
        if self._account.promise.has_bank:
            self.banks += scores.bank.tolist()
        rows = zip(scores.reward, scores.expert_reward, best, scores.violated, strict=True)
        self._rows |= dict(zip(instances.ids.tolist(), rows, strict=True))

    def judgement(self) -> Judgement:
        """Every rank must ask for it."""
        if self._judgement is None:
            self._judgement = self._gathered()
        return self._judgement

    def _gathered(self) -> Judgement:
        """An instance that several ranks played counts once."""
        rows = {index: row for part in from_all_ranks(self._rows, self._world_size) for index, row in part.items()}
        reward, expert_reward, best, violated = np.array([rows[index] for index in sorted(rows)]).T
        if violated.any():
            raise PromiseError(f"The promise was broken on {violated.sum():.0f} instances. This is a bug.")
        figures = summarise(reward, best, expert_reward)
        shown = {
            "avg": figures["avg"],
            "cr": figures["cr"],
            "p99": figures["tail"]["p99"],
            "expert_avg": float(expert_reward.mean()),
        }
        return Judgement(shown, reward)


def from_all_ranks(part: Any, world_size: int) -> list[Any]:
    """A process that only spawned the ranks is none of them, and has just its own part."""
    if world_size == 1 or not torch.distributed.is_initialized():
        return [part]
    parts = [part] * world_size
    with torch.inference_mode(False):
        torch.distributed.all_gather_object(parts, part)
    return parts
