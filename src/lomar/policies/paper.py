"""The paper's policy: inv-ff-hist of Alomrani et al., with the features listed in appendix A.1.1."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lomar.engines.compiled.batches import features_met
from lomar.engines.compiled.paper import Standard
from lomar.engines.compiled.rollout import PAPER, Adviser
from lomar.engines.tensor.state import Context
from lomar.errors import flag
from lomar.matching import Instances, Observation, Problem
from lomar.policies.base import Policy
from lomar.policies.network import Network

N_FEATURES = 13
UNCHANGED = Standard(np.zeros(N_FEATURES), np.ones(N_FEATURES))
EDGES_TO_MEASURE = 200_000
LEAST_SPREAD = 0.05  # a feature that hardly varies in training is not blown up


class PaperPolicy(Policy):
    """`standardise` prepares the same features so that the same network learns from them. It does two things.

    An item with no past edge has the present weight as its mean. A mean of 0 would make it look like the poorest of
    items, so that the first arrival is always matched and a skip there is never tried.

    Each feature is also centred and scaled by its training data, which the first layer could equally do.
    """

    centre: Tensor  # [F], as is the next: the fields of `Standard`
    factor: Tensor

    def __init__(self, hidden: Sequence[int] = (100, 100), sharpness: float = 20.0, standardise: bool = False) -> None:
        super().__init__(N_FEATURES, hidden, sharpness)
        self.standardise = flag("policy.standardise", standardise)
        if standardise:
            self.register_buffer("centre", torch.tensor(UNCHANGED.centre))
            self.register_buffer("factor", torch.tensor(UNCHANGED.factor))
            for parameter in self.network[-1].parameters():  # the threshold begins at the weights' centre
                torch.nn.init.zeros_(parameter)

    def fit(self, sample: Instances) -> None:
        super().fit(sample)
        if self.standardise and len(rows := _usual_features(sample, float(self.unit), self.sharpness)):
            self.centre = torch.from_numpy(rows.mean(0, np.float64))
            self.factor = torch.from_numpy(1 / rows.std(0, np.float64).clip(min=LEAST_SPREAD))
            self.factor[0] = 1.0  # the weight is also the score, whose scale is the sharpness

    def refit(self, sample: Instances) -> None:
        """It has no statistics but those that its network was trained with."""

    def compiled(self, problem: Problem) -> Adviser:
        standard = UNCHANGED
        if self.standardise:
            standard = Standard(self.centre.cpu().numpy(), self.factor.cpu().numpy(), fills_mean=True)
        return self._adviser(PAPER)._replace(standard=standard)

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem, ledger, unit = seen.problem, seen.ledger, self.unit
        past, square_unit = max(seen.t, 1), unit * unit

        degree, total, squares = context.history.edges
        edges = degree.clamp(min=1)
        mean = total / (edges * unit)
        of_items = [seen.weights / unit, mean, squares / (edges * square_unit) - mean * mean, degree / past]

        matches, squares, largest, smallest = context.history.matches
        reward, some = ledger.reward / unit, matches.clamp(min=1)
        mean = reward / some
        of_episodes = [
            torch.full_like(reward, min((seen.t + 1) / problem.horizon("policy=paper"), 1.0)),
            seen.weights.sign().mean(1),
            largest / unit,
            smallest / unit,
            mean,
            squares / (some * square_unit) - mean * mean,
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


def _usual_features(sample: Instances, unit: float, sharpness: float) -> np.ndarray:
    """The rows [N, F] that are met by a policy whose threshold is always the mean weight."""
    edges = sample.edges
    some = np.arange(max(1, int(edges.sizes.cumsum().searchsorted(EDGES_TO_MEASURE))))
    always_one = Network.of([np.zeros((1, N_FEATURES)), np.zeros(1), np.zeros((1, 1)), np.ones(1)])
    adviser = Adviser(PAPER, unit, sharpness, always_one, standard=UNCHANGED._replace(fills_mean=True))
    return features_met(sample.problem, edges.episodes(some), adviser)
