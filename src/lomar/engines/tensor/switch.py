"""The switching rule (Algorithms 1 and 3). On the tensor engine, everything is decided here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from lomar.engines.tensor.ledger import SKIP, Budget, FreeDisposal, Ledger, NoDisposal, Observation
from lomar.matching.promise import Promise


@dataclass(slots=True, eq=False)
class Verdict:
    """The guard's answer to every advice that one arrival could get."""

    margins: Tensor  # [B, 1 + U] after a skip, then after each item; -inf if the item cannot take it
    fallback: Tensor  # [B] the expert's move if we can still make it, else skip

    def margin(self, move: Tensor) -> Tensor:
        return self.margins.gather(1, (move + 1).unsqueeze(1)).squeeze(1)

    def decide(self, advice: Tensor, bar: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
        """The move [B], and whether it follows the advice [B].

        A `bar` of 0 keeps the promise. Training draws it from a logistic distribution of scale t, and so
        follows with probability sigmoid(margin / t): the soft switch.
        """
        followed = self.margin(advice) >= bar
        return torch.where(followed, advice, self.fallback), followed


def weigh(
    promise: Promise, seen: Observation, expert: Ledger, expert_move: Tensor, bank: Tensor | float = 0.0
) -> Verdict:
    """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked.

    The episode's `bank`, [B, 1] or one for all, adds to the slack.
    """
    reward = seen.ledger.reward.unsqueeze(1)
    skip, take = reward, reward + seen.gains
    if promise.rho > 0:  # at rho = 0 even an infinite hedge costs nothing
        hedge, rise = HEDGES[promise.disposal](seen.ledger, expert, seen.weights)
        reachable = (expert.reward + hedge).unsqueeze(1)
        skip, take = skip - promise.rho * reachable, take - promise.rho * (reachable + rise)
    margins = torch.cat([skip, torch.where(seen.allowed, take, -math.inf)], 1) + (promise.slack + bank)
    return Verdict(margins, torch.where(seen.can_play(expert_move), expert_move, SKIP))


def hedge_without_disposal(ours: NoDisposal, expert: NoDisposal, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. (3): w_max for every place that we have used and the expert has not."""
    lead, w_max = ours.count - expert.count, ours.problem.w_max
    hedge = (lead.relu() * w_max).nan_to_num(0.0, math.inf)  # no lead costs nothing, even at w_max = inf
    return hedge.sum(1), torch.where(lead >= 0, w_max, 0.0)


def hedge_with_free_disposal(ours: FreeDisposal, expert: FreeDisposal, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. (8): for each item, the largest prefix sum of our list minus the expert's."""
    width = max(ours.top.shape[2], expert.top.shape[2])
    our_list, their_list = (pad(top, (width - top.shape[2], 0)) for top in (ours.top, expert.top))
    lists = our_list, ours.with_weights(our_list, weights)
    now, after = ((top - their_list).cumsum(2).amax(2).relu() for top in lists)
    return now.sum(1), after - now


def hedge_with_budgets(ours: Budget, expert: Budget, weights: Tensor) -> tuple[Tensor, Tensor]:
    """All that we have spent of each budget and the expert has not."""
    lead, after = ours.count - expert.count, (ours.count + weights).minimum(ours.problem.capacity) - expert.count
    return lead.relu().sum(1), after.relu() - lead.relu()


# The most that the expert can still gain on us: after a skip [B], and its rise if we take each item [B, U].
HEDGES: dict[str, Callable[[Any, Any, Tensor], tuple[Tensor, Tensor]]] = {
    "none": hedge_without_disposal,
    "free": hedge_with_free_disposal,
    "budget": hedge_with_budgets,
}
