"""The paper's objective: the expected reward, by the switching-aware policy gradient of Eq. (5)."""

from torch import Tensor

from lomar.objectives.base import Objective, Rollout

EVEN_RATIO = 0.9  # with a tail, an episode of this ratio to the optimum weighs as much as it does without


class Reinforce(Objective):
    """With a `tail` above 0, the worth of an episode is -OPT / tail * exp(tail * (0.9 - reward / OPT)).

    This is the plain form. Where they can, the engines find the same gradient without a record or autograd.
    """

    def __init__(self, tail: float = 0.0) -> None:
        super().__init__()
        self.tail = tail

    def loss(self, rollout: Rollout) -> Tensor:
        ours = self._worth(rollout.reward, rollout)
        advantage = rollout.lead(ours, alone=self._worth(rollout.expert_reward, rollout))
        return -(advantage * rollout.log_prob.sum(1)).mean()

    def _worth(self, reward: Tensor, rollout: Rollout) -> Tensor:
        if not self.tail:
            return reward
        best = rollout.opt.clamp(min=1e-30)
        return -best / self.tail * (self.tail * (EVEN_RATIO - reward / best)).exp()
