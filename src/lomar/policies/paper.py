"""The paper's policy: inv-ff-hist of Alomrani et al., with the features listed in appendix A.1.1."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lomar.engines.compiled.rollout import PAPER, Adviser
from lomar.engines.tensor.state import Context
from lomar.matching import Observation
from lomar.policies.base import Policy


class PaperPolicy(Policy):
    def __init__(self, hidden: Sequence[int] = (100, 100), sharpness: float = 20.0) -> None:
        super().__init__(13, hidden, sharpness)

    def compiled(self) -> Adviser:
        return self._adviser(PAPER)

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
        return of_items, of_episodes
