"""Training episodes, kept so that any objective can differentiate the chances of their moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lomar.matching import SKIP, Instances, offsets
from lomar.modes import optimum
from lomar.objectives import Rollout
from lomar.policies import Policy


@dataclass(frozen=True, eq=False)
class Take:
    """Some episodes of one problem. Each of the C rows is an arrival on which the policy had a choice, in order."""

    turns: np.ndarray  # TURN, one episode after another
    lengths: np.ndarray
    instance: np.ndarray  # that each episode played
    logits: Tensor  # [C, K] as they were sampled from, and padded with -inf. They may carry autograd
    leads_to_move: Tensor  # [C, K] see `chance_of_move`
    logits_under: Callable[[Policy], Tensor]  # the same with autograd, for a policy with other weights


@dataclass(frozen=True, eq=False)
class Recording:
    instances: Instances
    takes: Sequence[Take]
    unit: Tensor  # the policy's, on its device

    def rollout(self, policy: Policy, progress: float, as_played: bool) -> Rollout:
        """With `as_played`, this is the very policy that played, and nothing has been differentiated yet."""
        now = [
            take.logits if as_played and take.logits.requires_grad else take.logits_under(policy) for take in self.takes
        ]
        log_prob = self._log_prob(now)
        turns = self._turns
        return Rollout(
            log_prob=log_prob,
            old_log_prob=self._log_prob([take.logits.detach() for take in self.takes]),
            entropy=self._spread([entropy(logits) for logits in now]),
            choice=self._choice,
            followed=self._padded(turns["followed"]),
            matched=self._padded(turns["move"] != SKIP),
            gain=self._changes(turns["reward"]),
            expert_gain=self._changes(turns["expert_reward"]),
            margin=(self._padded(turns["margin"]) / self.unit).float(),
            length=self._tensor(self._lengths),
            instance=self._instance,
            progress=progress,
            _find_opt=lambda: self._opt,
        )

    @cached_property
    def reward(self) -> float:
        """Summed over the episodes, in the weights' own unit."""
        return float(self._turns["reward"][self._lengths.cumsum() - 1].sum())

    @cached_property
    def _turns(self) -> np.ndarray:
        return np.concatenate([take.turns for take in self.takes])

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.concatenate([take.lengths for take in self.takes])

    @cached_property
    def _instance(self) -> Tensor:
        return self._tensor(np.concatenate([take.instance for take in self.takes]))

    @cached_property
    def _choice(self) -> Tensor:
        return self._padded(self._turns["choice"])

    @cached_property
    def _opt(self) -> Tensor:
        return (self._tensor(optimum(self.instances))[self._instance] / self.unit).float()

    def _log_prob(self, logits: Sequence[Tensor]) -> Tensor:
        return self._spread([log_chance(own, take.leads_to_move) for own, take in zip(logits, self.takes, strict=True)])

    def _spread(self, parts: Sequence[Tensor]) -> Tensor:
        """[B, T] from a value for each choice."""
        values = torch.cat(list(parts))
        return values.new_zeros(self._choice.shape).masked_scatter(self._choice, values)

    def _changes(self, totals: np.ndarray) -> Tensor:
        changes = np.diff(totals, prepend=0.0)
        first = offsets(self._lengths)[:-1]
        changes[first] = totals[first]
        return (self._padded(changes) / self.unit).float()

    def _padded(self, values: np.ndarray) -> Tensor:
        """[B, T] from a value for each turn."""
        played = np.arange(self._lengths.max()) < self._lengths[:, None]
        padded = np.zeros(played.shape, values.dtype)
        padded[played] = values
        return self._tensor(padded)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.unit.device)


def follow_chance(margins: Tensor, temperature: float) -> Tensor:
    """The soft switch. A temperature of 0 is the hard one."""
    return (margins / temperature).float().sigmoid() if temperature else (margins >= 0).float()


def chance_of_move(follow: Tensor, is_move: Tensor, fell_back: Tensor) -> Tensor:
    """[C, K] the chance that each advice leads to the move that was made: Eq. (4), corrected.

    `follow` [C, K] is the chance that each is followed. A move comes about as advice that is followed or, if it is
    the fallback, as any advice that is not.
    """
    return follow * is_move + (1 - follow) * fell_back.unsqueeze(1)


def log_chance(logits: Tensor, leads_to_move: Tensor) -> Tensor:
    return (logits.softmax(1) * leads_to_move).sum(1).clamp(min=1e-30).log()


def entropy(logits: Tensor) -> Tensor:
    log_p = logits.log_softmax(1).clamp(min=-60)
    return -(log_p.exp() * log_p).sum(1)
