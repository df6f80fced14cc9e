"""Proximal policy optimisation (Schulman et al. 2017), over the chances of moves under the soft switch."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lomar.errors import number, whole
from lomar.objectives.base import Objective, Rollout

SUMMARIES = 5  # the critic's inputs


class Ppo(Objective):
    """Several steps on each batch, none of which gains from moving a move's chance by more than the share `clip`.

    A move's advantage is the reward to go, less a critic's forecast of it, less the same difference in the other
    episodes of its instance.
    """

    def __init__(self, clip: float = 0.2, reuse: int = 2, hidden: int = 32) -> None:
        super().__init__()
        self.clip = number("objective.clip", clip, 0, 1, above=True)
        self.reuse = whole("objective.reuse", reuse)
        hidden = whole("objective.hidden", hidden, 1, 4096)
        self.critic = nn.Sequential(nn.Linear(SUMMARIES, hidden), nn.Tanh(), nn.Linear(hidden, 1))

    def loss(self, rollout: Rollout) -> Tensor:
        scale = rollout.expert_reward.abs().mean().clamp(min=1)  # so that the critic works with numbers near 1
        error = rollout.reward_to_go / scale - self.critic(_summaries(rollout, scale)).squeeze(2)
        advantage = scale * rollout.lead(error.detach()) * rollout.choice

        odds = (rollout.log_prob - rollout.old_log_prob).exp()
        clipped = odds.clamp(1 - self.clip, 1 + self.clip)
        gained = torch.minimum(odds * advantage, clipped * advantage).sum(1).mean()
        critics_loss = (error.square() * rollout.choice).sum() / rollout.choice.sum().clamp(min=1)
        return critics_loss - gained


def _summaries(rollout: Rollout, scale: Tensor) -> Tensor:
    """[B, T, SUMMARIES] of the episode before each move. A baseline that knew the move would bias the gradient."""
    arrivals = torch.arange(1, 1 + rollout.gain.shape[1], device=scale.device)
    after = [
        arrivals / rollout.length.unsqueeze(1),
        rollout.gain.cumsum(1) / scale,
        rollout.expert_gain.cumsum(1) / scale,
        rollout.matched.cumsum(1) / scale,
        (rollout.margin / scale).clamp(-1, 1),
    ]
    return pad(torch.stack(after, 2), (0, 0, 1, 0))[:, :-1]
