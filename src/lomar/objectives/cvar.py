"""The conditional value at risk of the ratio to the optimum (Rockafellar and Uryasev 2000; Tamar et al. 2015)."""

from torch import Tensor

from lomar.errors import number
from lomar.objectives.base import Objective, Rollout


class Cvar(Objective):
    """The mean ratio to the optimum among the worst `share` of the episodes.

    With q the batch's quantile of the ratios at that share, an episode is worth min(ratio - q, 0) / share.
    """

    def __init__(self, share: float = 0.1) -> None:
        super().__init__()
        self.share = number("objective.share", share, 0, 1, above=True)

    def loss(self, rollout: Rollout) -> Tensor:
        ratio = rollout.ratio
        worth = (ratio - ratio.quantile(self.share)).clamp(max=0) / self.share
        advantage = rollout.opt.mean() * rollout.lead(worth)  # in the unit of the entropy bonus
        return -(advantage * rollout.log_prob.sum(1)).mean()
