"""The switching-aware policy gradient (Eq. 5), as far as the logits: the pull on each row that the network scored."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from lomar.engines.tensor.rollout import Exploration, Turn


@dataclass(frozen=True)
class Trace:
    """All the turns of a batch. But for `rows` and `places`, a line of a tensor is one arrival of one episode."""

    rows: Tensor  # [N, F] the features that the network scored
    places: Tensor  # [N] where those scores lie in the flattened logits
    first_alike: Tensor  # the line whose scores each one shared
    logits: Tensor
    margins: Tensor
    fallback: Tensor
    move: Tensor
    reward: Tensor  # [B] at the end, as is the expert's
    expert_reward: Tensor

    @classmethod
    def of(cls, turns: Iterable[Turn]) -> "Trace":
        record = []
        for t, turn in enumerate(turns):
            assert turn.first_alike is not None
            advice = turn.advice
            verdict = turn.verdict
            places = advice.places + t * advice.logits.numel()
            first_alike = turn.first_alike + t * len(turn.move)
            moves = verdict.fallback, turn.move
            record.append((advice.rows, places, first_alike, advice.logits, verdict.margins, *moves))
        return cls(*map(torch.cat, zip(*record, strict=True)), turn.player.ledger.reward, turn.expert.ledger.reward)  # type: ignore[call-arg]


def pull_by_returns(
    trace: Trace, advantage: Tensor, exploration: Exploration, entropy_bonus: float
) -> tuple[Tensor, Tensor, int]:
    """Eq. (5), for episodes with this `advantage` [B] in units.

    Return the pull [N], the summed entropy of the advice, and the number of arrivals on which the policy had a choice.
    """
    choices = (trace.logits[:, 1:].amax(1) != -math.inf).nonzero().squeeze(1)
    logits = trace.logits[choices].requires_grad_()
    follow = exploration.follow_chance(trace.margins[choices])
    log_chance = log_likelihood(logits, follow, trace.move[choices], trace.fallback[choices])
    spread = entropy(logits).sum()
    objective = (log_chance * advantage.float()[choices % len(advantage)]).sum()
    (pull,) = torch.autograd.grad(objective + entropy_bonus * spread, logits)
    pull = torch.zeros_like(trace.logits).index_add_(0, trace.first_alike[choices], pull).take(trace.places)
    return pull, spread.detach(), len(choices)


def log_likelihood(logits: Tensor, follow: Tensor, move: Tensor, fallback: Tensor) -> Tensor:
    """The log chance of each move [N] under the soft switch: Eq. (4), corrected.

    `follow` [N, 1 + U] is the chance that each advice is followed. A move comes about as advice that is
    followed or, if it is the fallback, as any advice that is not.
    """
    advised = logits.softmax(1)
    taken = (advised * follow).gather(1, (move + 1).unsqueeze(1)).squeeze(1)
    overruled = (advised * (1 - follow)).sum(1)
    return (taken + overruled * (move == fallback)).clamp(min=1e-30).log()


def entropy(logits: Tensor) -> Tensor:
    log_p = logits.log_softmax(1).clamp(min=-60)
    return -(log_p.exp() * log_p).sum(1)
