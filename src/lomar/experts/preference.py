"""The user's own rule."""

import math

import torch
from torch import Tensor

from lomar.experts.base import Expert
from lomar.matching import SKIP, Observation, best_move
from lomar.matching.promise import ALL_MODES
from lomar.rules.preference import FittedPreference


class Preference(Expert):
    """The largest positive preference among the items that have room on the expert's own ledger."""

    disposal_modes = ALL_MODES
    fitted_as = FittedPreference
    needs = FittedPreference.needs

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        move = best_move(seen.preferences * seen.allowed)
        ranks = seen.preferences.where(seen.allowed, -math.inf)
        least_bad = best_move(seen.weights * (seen.allowed & (ranks == ranks.amax(1, keepdim=True))))
        return torch.where(seen.must & (move == SKIP), least_bad, move)
