"""The paper's policy: inv-ff-hist of Alomrani et al., with the features listed in appendix A.1.1."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from lomar.advisers.fitted import FittedPaperPolicy
from lomar.advisers.paper import N_FEATURES, UNCHANGED, moments
from lomar.errors import flag
from lomar.matching import Instances, Observation
from lomar.policies.base import Context, Policy

LEAST_SPREAD = 0.05  # a feature that hardly varies in training is not blown up


class PaperPolicy(Policy):
    """`standardise` prepares the same features so that the same network learns from them. It does two things.

    An item with no past edge has the present weight as its mean. A mean of 0 would make it look like the poorest of
    items, so that the first arrival is always matched and a skip there is never tried.

    Each feature is also centred and scaled by its training data, which the first layer could equally do.
    """

    centre: Tensor  # [F], as is the next: the fields of `Standard`
    factor: Tensor
    fitted_as = FittedPaperPolicy

    def __init__(self, hidden: Sequence[int] = (100, 100), sharpness: float = 20.0, standardise: bool = False) -> None:
        super().__init__(N_FEATURES, hidden, sharpness)
        self.standardise = flag("policy.standardise", standardise)
        if standardise:
            self.register_buffer("centre", torch.tensor(UNCHANGED.centre))
            self.register_buffer("factor", torch.tensor(UNCHANGED.factor))
            for parameter in self.network[-1].parameters():  # the threshold begins at the weights' centre
                torch.nn.init.zeros_(parameter)

    def measure(self, features_met: Callable[[Self], np.ndarray]) -> None:
        if not self.standardise:
            return
        probe = copy.deepcopy(self)  # its threshold is always the mean weight
        probe.network = nn.Sequential(nn.Linear(N_FEATURES, 1, device="meta")).to_empty(device="cpu")
        for parameter, value in zip(probe.network.parameters(), (0, 1), strict=True):
            nn.init.constant_(parameter, value)
        if len(rows := features_met(probe)):
            self.centre = torch.from_numpy(rows.mean(0, np.float64))
            self.factor = torch.from_numpy(1 / rows.std(0, np.float64).clip(min=LEAST_SPREAD))
            self.factor[0] = 1.0  # the weight is also the score, whose scale is the sharpness

    def refit(self, sample: Instances) -> None:
        """It has no statistics but those that its network was trained with."""

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem = seen.problem
        ledger = seen.ledger
        unit = self.unit
        degree, total, squares = context.history.edges
        past = max(seen.t, 1)
        of_items = [seen.weights / unit, *moments(degree, total, squares, unit), degree / past]

        matches, squares, largest, smallest = context.history.matches
        reward = ledger.reward / unit
        of_episodes = [
            torch.full_like(reward, min((seen.t + 1) / problem.horizon("policy=paper"), 1.0)),
            seen.weights.sign().mean(1),
            largest / unit,
            smallest / unit,
            *moments(matches, ledger.reward, squares, unit),
            ledger.count.sum(1) / problem.total_capacity,
            (seen.t - matches) / past,
            reward / problem.total_capacity,
        ]
        if not self.standardise:
            return of_items, of_episodes
        of_items[1] = torch.where(degree > 0, of_items[1], of_items[0])
        each = zip([*of_items, *of_episodes], self.centre, self.factor, strict=True)
        standard = [(feature - centre) * factor for feature, centre, factor in each]
        return standard[: len(of_items)], standard[len(of_items) :]
