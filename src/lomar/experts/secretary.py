"""Online secretary matching (Kesselheim et al., 2013)."""

import math

import numpy as np
import torch
from torch import Tensor

from lomar.experts.base import Guarantee, RandomisedExpert
from lomar.matching import SKIP, Observation, TensorProblem
from lomar.modes.solvers import best_matching

NUDGE = 1e-9  # the most by which a weight is raised, as a share of itself


class Secretary(RandomisedExpert):
    """Skip floor(T / e) arrivals; then take each one's partner in the optimum of all so far, if it has room.

    The proof needs an optimum that does not depend on the order of arrival, and a solver breaks ties in favour of
    earlier arrivals. So each weight is raised by a tiny random share, which leaves no ties.

    An arrival that drops out of that optimum never returns to it. So the memory [B, 1 + K, U] holds just the K
    arrivals still matched, at most the total capacity. Its first row holds the episode's draw from [0, 1/2), which
    seeds the nudges, plus 1 at the latest arrival's partner.
    """

    disposal_modes = ("none", "free")

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        draws = (self.uniform(ids, 1) * 2**40).floor() / 2**41  # adding 1 loses none of its digits
        return draws.unsqueeze(2).expand(-1, 1, problem.n_items).clone()

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        capacity = seen.problem.capacity.cpu().numpy() if (seen.problem.capacity != 1).any() else None
        pool = np.pad(memory[:, 1:].cpu().numpy(), ((0, 0), (0, 1), (0, 0)))
        episodes = np.arange(len(pool))
        newest = pool.any(2).sum(1)
        draws = memory[:, 0, 0].cpu().numpy() % 1
        nudges = [np.random.default_rng([int(draw * 2**41), seen.t]).random(pool.shape[2]) for draw in draws]
        pool[episodes, newest] = seen.weights.cpu().numpy() * (1 + NUDGE * np.array(nudges))

        partners = np.full(pool.shape[:2], SKIP)
        for episode, last in enumerate(newest.tolist()):
            arrivals, items = best_matching(pool[episode, : last + 1], capacity)
            partners[episode, arrivals] = items
        matched = (partners != SKIP) & (np.take_along_axis(pool, partners[:, :, None], 2)[:, :, 0] > 0)

        partner = (partners[episodes, newest, None] == np.arange(pool.shape[2])) & matched[episodes, newest, None]
        kept = np.argsort(~matched, 1, kind="stable")[:, : matched.sum(1).max(), None]
        pool = np.take_along_axis(pool * matched[:, :, None], kept, 1)
        return torch.from_numpy(np.concatenate([(partner + draws[:, None])[:, None], pool], 1)).to(memory.device)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        watching = seen.t < int(seen.problem.horizon("expert=osm") / math.e)
        partner = (memory[:, 0] >= 1) & seen.allowed & (not watching)
        return torch.where(partner.any(1), memory[:, 0].argmax(1), SKIP)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        if problem.max_capacity > 1:
            return None
        arrivals = problem.horizon("expert=osm")
        return Guarantee(
            max(0.0, 1 / math.e - 1 / arrivals),
            f"in expectation over a uniformly random order of exactly {arrivals} arrivals (1/e - 1/T)",
            lambda test: bool((test.edges.lengths == arrivals).all()),
            needs_random_order=True,
        )
