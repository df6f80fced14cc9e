"""The switching-aware policy gradient (Eq. 5), as far as the logits: the pull on each row that the network scored."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from lomar.engines.recording import chance_of_move, entropy, follow_chance, log_chance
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
    moves = trace.move[choices], trace.fallback[choices]
    log_prob = log_chance(logits, leads_to_move(trace.margins[choices], *moves, exploration.temperature))
    spread = entropy(logits).sum()
    objective = (log_prob * advantage.float()[choices % len(advantage)]).sum()
    (pull,) = torch.autograd.grad(objective + entropy_bonus * spread, logits)
    pull = torch.zeros_like(trace.logits).index_add_(0, trace.first_alike[choices], pull).take(trace.places)
    return pull, spread.detach(), len(choices)


def leads_to_move(margins: Tensor, move: Tensor, fallback: Tensor, temperature: float) -> Tensor:
    """`chance_of_move`, for the `margins` [N, 1 + U] of each advice."""
    is_move = move.unsqueeze(1) == torch.arange(-1, margins.shape[1] - 1, device=move.device)
    return chance_of_move(follow_chance(margins, temperature), is_move, move == fallback)
