"""Which model a run keeps, where long episodes are so few that one could win validation by luck."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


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
