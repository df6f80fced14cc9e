"""The record of training episodes, and the base class of the objectives that read it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True, eq=False)
class Rollout:
    """B training episodes of up to T arrivals, as they were played under the soft switch.

    Rewards and margins are in mean edge weights. After an episode's end, its row holds zeros.

    Attributes
    ----------
    log_prob : Tensor [B, T]
        The log chance of the move that was made, under the policy as it is now, with autograd. It allows for the
        switch: a move comes about as advice that is followed, or as the fallback from advice that is not.
        It is 0 where the policy had no choice.
    old_log_prob : Tensor [B, T]
        The same when the episodes were played, without autograd. The two differ only if episodes are reused.
    entropy : Tensor [B, T]
        Of the policy's advice, with autograd.
    choice, followed, matched : Tensor [B, T] of bool
        Whether some item could gain, whether the advice was taken, and whether the move was a match.
    gain, expert_gain : Tensor [B, T]
        The change in our reward and in the expert's, cancellations included.
    margin : Tensor [B, T]
        The guard's, after the move. It may be infinite.
    length : Tensor [B]
        The number of arrivals.
    instance : Tensor [B]
        Episodes with the same number played the same arrivals.
    progress : float
        The share of training that is done.
    """

    log_prob: Tensor
    old_log_prob: Tensor
    entropy: Tensor
    choice: Tensor
    followed: Tensor
    matched: Tensor
    gain: Tensor
    expert_gain: Tensor
    margin: Tensor
    length: Tensor
    instance: Tensor
    progress: float
    _find_opt: Callable[[], Tensor]

    @property
    def reward(self) -> Tensor:
        """[B] of each whole episode."""
        return self.gain.sum(1)

    @property
    def expert_reward(self) -> Tensor:
        """[B] of each whole episode."""
        return self.expert_gain.sum(1)

    @property
    def reward_to_go(self) -> Tensor:
        """[B, T] our reward from each arrival on, its own gain included."""
        return self.gain.flip(1).cumsum(1).flip(1)

    @property
    def opt(self) -> Tensor:
        """[B] the optimum in hindsight, or its bound. It is solved for only if it is asked for."""
        return self._find_opt()

    @property
    def ratio(self) -> Tensor:
        """[B] our reward over `opt`, and 1 where that is 0."""
        return torch.where(self.opt > 0, self.reward / self.opt, 1.0)

    def lead(self, values: Tensor, alone: Tensor | float = 0.0) -> Tensor:
        """`values` [B, ...] less their mean over the other episodes of the same instance, or less `alone` if none.

        Those episodes did not depend on this one's moves, so this baseline biases no gradient.
        """
        totals = torch.zeros_like(values).index_add(0, self.instance, values)[self.instance]
        others = (self.instance.bincount()[self.instance] - 1).view(-1, *[1] * (values.ndim - 1))
        return values - torch.where(others > 0, (totals - values) / others.clamp(min=1), alone)


class Objective(nn.Module, ABC):
    """A subclass gives `loss`. Any parameters of its own are trained with the policy's, and are kept in checkpoints.

    lomar adds the entropy bonus to every objective.

    Attributes
    ----------
    reuse : int
        For how many steps of the optimiser each batch of episodes serves.
    """

    reuse: int = 1

    @abstractmethod
    def loss(self, rollout: Rollout) -> Tensor:
        """One number, which training minimises."""
