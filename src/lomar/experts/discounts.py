"""Rules that discount each weight by a price on its item."""

import math

import numpy as np
import torch
from torch import Tensor

from lomar.experts.base import Expert, Guarantee, RandomisedExpert, drawn_for
from lomar.matching import Instances, Observation, TensorProblem, best_move
from lomar.modes import mode_of
from lomar.modes.ledgers import FreeDisposal
from lomar.rules.discounts import FittedMsvv, FittedPrimalDual, FittedRanking, msvv_price


class PrimalDual(Expert):
    """The largest positive weight - beta, where beta averages the item's top weights (Feldman et al., 2009).

    Its memory is a free-disposal ledger's `top`, in either mode: a ledger without disposal only counts.
    The last column holds the move that `remember` chose and booked.
    """

    disposal_modes = ("none", "free")
    fitted_as = FittedPrimalDual

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        return problem.capacity.new_zeros(len(ids), problem.n_items, 2)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        top = memory[:, :, :-1]
        capacity = seen.problem.capacity.clamp(min=1).unsqueeze(1)
        rank = torch.arange(top.shape[2] - 1, -1, -1, device=top.device)  # 0 for the heaviest
        growth = 1 + 1 / capacity
        shares = growth ** torch.minimum(rank, capacity) / (capacity * (growth**capacity - 1))
        move = best_move((seen.weights - (top * shares).sum(2)) * seen.allowed)
        kept = FreeDisposal(seen.problem, seen.ledger.reward, seen.ledger.count, top).book(seen, move)
        return torch.cat([kept.top, seen.chosen(move).unsqueeze(2)], 2)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(memory[:, :, -1])

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        if not mode_of(problem, disposal).drops:
            return None
        least = float(min(problem.capacity[problem.capacity > 0], default=1))
        return Guarantee(1 - (1 + 1 / least) ** -least, f"free disposal, every capacity at least {least:g}")


class Msvv(Expert):
    """The largest gain * (1 - e^(f - 1)), where f is the share of the item's budget spent (Mehta et al., 2007)."""

    disposal_modes = ("budget",)
    fitted_as = FittedMsvv

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains * (1 - msvv_price(seen.ledger.count, seen.problem.capacity).nan_to_num(1.0)))


class Ranking(RandomisedExpert):
    """The largest gain * (1 - e^(y - 1)), with y drawn once for each item (Aggarwal et al., 2011)."""

    fitted_as = FittedRanking

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        return drawn_for(self, problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains * memory)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        if mode_of(problem, disposal).money:
            return None
        assumption = "in expectation over the expert's draw, if all the edges of an item weigh the same"
        return Guarantee(1 - 1 / math.e, assumption, _one_weight_for_each_item)


def _one_weight_for_each_item(instances: Instances) -> bool:
    edges = instances.edges
    item = edges.item + np.arange(len(instances)).repeat(edges.sizes) * instances.problem.n_items
    _, first, same = np.unique(item, return_index=True, return_inverse=True)
    return bool((edges.weight == edges.weight[first][same]).all())
