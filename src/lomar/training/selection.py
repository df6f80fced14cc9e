"""Which model a run keeps. Long episodes are so few that one could win validation by luck."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytorch_lightning import Callback, Trainer
from torch import Tensor

from lomar.model import on_cpu


@dataclass(frozen=True)
class SelectionParams:
    """What a model must show on the validation episodes, when the gradient is by hindsight.

    Attributes
    ----------
    standard_errors
        A model may replace the start if its mean lead over it is more than this many standard errors.
    enough_episodes
        It also may if it leads on every episode, and there are at least this many: luck alone would rarely do that.
    """

    standard_errors: float = 2.0
    enough_episodes: int = 5


SELECTION = SelectionParams()


def clearly_beats(rewards: np.ndarray, start_rewards: Sequence[float]) -> bool:
    """Whether a model's lead over the start, on the same episodes, is more than luck.

    Fewer than two `start_rewards` give no standard error, and then nothing speaks against the model.
    """
    if len(start_rewards) < 2:
        return True
    gains = rewards - np.asarray(start_rewards)
    if len(gains) >= SELECTION.enough_episodes and (gains > 0).all():  # one large gain widens the error too
        return True
    return gains.mean() > SELECTION.standard_errors * gains.std(ddof=1) / len(gains) ** 0.5


class KeepBest(Callback):
    """Keep the policy's weights from the best validation, by the figure that `select` names, and log it as `val/best`.

    The policy as it starts is the first candidate, so training can never hand back a worse one. The module keeps its
    latest weights; `module.model(keeper.weights)` is the best model.

    Attributes
    ----------
    score, step, weights
        Of the best so far.
    start_score : float or None
        Of the policy before any step.
    """

    def __init__(self) -> None:
        self.score = -math.inf
        self.step = 0
        self.weights: dict[str, Tensor] = {}
        self.start_score: float | None = None
        self.start_rewards: list[float] = []  # on each validation instance, if `clearly_beats` is to judge

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.global_step:
            return
        settings = module.settings
        start = module.validate_now()
        self.start_score = start.figures[settings.select]
        self.start_rewards = start.rewards.tolist() if settings.objective.hindsight and settings.select == "avg" else []
        self._keep(module, start.figures[settings.select])

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not module.is_validating_in_fit:
            return
        found = module.judgement()
        score = found.figures[module.settings.select]
        if score > self.score and clearly_beats(found.rewards, self.start_rewards):
            self._keep(module, score)
        module.log_figures({"val/best": self.score})

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("score", "step", "weights", "start_score", "start_rewards")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)

    def _keep(self, module: Any, score: float) -> None:
        self.score = score
        self.step = module.global_step
        self.weights = on_cpu(module.policy.state_dict())
