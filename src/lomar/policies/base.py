"""What every policy has in common: what it may know on the tensor engine, and the advice that it gives."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from lomar.errors import InputError, number, refuse, whole
from lomar.matching import Contestant, Instances, Ledger, Observation, TensorProblem, Verdict


@dataclass(slots=True, eq=False)
class History:
    """Running sums over the past arrivals of each episode."""

    edges: Tensor  # [3, B, U] each item's edges: their number, sum and sum of squares
    matches: Tensor  # [4, B] our positive gains: their number, sum of squares, largest and smallest

    @classmethod
    def empty(cls, problem: TensorProblem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        return cls(zeros(3, episodes, problem.n_items), zeros(4, episodes))

    def after(self, weights: Tensor, gain: Tensor) -> Self:
        number, squares, largest, smallest = self.matches
        matched = gain.sign()
        lower = (gain < smallest) & gain.bool() | (number == 0)
        matches = [number + matched, squares.addcmul(gain, gain), largest.maximum(gain), gain.where(lower, smallest)]
        edges = [weights.sign(), weights, weights * weights]
        return type(self)(self.edges + torch.stack(edges), torch.stack(matches))


@dataclass(slots=True, eq=False)
class Context:
    """All that a policy may know besides the present arrival. None of it reaches a later one."""

    history: History
    expert: Ledger  # with its move on this arrival booked
    verdict: Verdict
    rho: float
    slack: float
    memory: Tensor  # the policy's own, with this arrival in it
    bank: Tensor | float = 0.0  # [B, 1] what each episode began with; the margins include it


@dataclass(slots=True, eq=False)
class Advice:
    logits: Tensor  # [B, 1 + U] skip, then each item; -inf for one that would gain nothing
    rows: Tensor  # [N, F] the features that the network scored
    places: Tensor  # [N] where those scores lie in the flattened logits


class Policy(Contestant, ABC):
    """Scores an item as its first feature minus a learned threshold; skip scores 0.

    A subclass gives `features`. They should be free of the weights' unit: divide weights by `self.unit`.
    """

    unit: Tensor  # the mean edge weight in the training data
    reads_history = True  # if false, the running sums in `Context.history` are not kept up
    _keeps_unit = False

    def __init__(self, n_features: int, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0) -> None:
        super().__init__()
        if isinstance(hidden, str) or not isinstance(hidden, Sequence) or not hidden:
            refuse("policy.hidden", hidden, "a list of layer widths, such as [64,64]")
        self.sharpness = number("policy.sharpness", sharpness, above=True)
        self.register_buffer("unit", torch.ones((), dtype=torch.float64))
        self.n_features = n_features
        self.network = nn.Sequential()
        for width in hidden:
            self.network.append(nn.Linear(n_features, whole("policy.hidden", width, 1, 4096)))
            self.network.append(nn.ReLU(inplace=True))
            n_features = int(width)
        self.network.append(nn.Linear(n_features, 1))

    def keep_features(self, count: int) -> None:
        """Give the network inputs for the first `count` features. One that it lacked gets zero weights."""
        first: Any = self.network[0]
        first.weight = nn.Parameter(nn.functional.pad(first.weight.data, (0, count - self.n_features)).clone())
        first.in_features = self.n_features = count

    def fit(self, sample: Instances) -> None:
        """Take statistics from training instances. Keep them in buffers, which the model file saves."""
        weights = torch.from_numpy(sample.edges.weight)
        if not len(weights):
            raise InputError("The training data has no edges: every weight is 0.")
        if not self._keeps_unit:
            self.unit = weights.mean()

    def refit(self, sample: Instances) -> None:
        """Take statistics again, from later episodes. The network was trained in its unit, so that stays."""
        self._keeps_unit = True
        try:
            self.fit(sample)
        finally:
            del self._keeps_unit

    def choose_start(self, reward: Callable[[], float]) -> None:
        """Settle where training starts, after `fit`. `reward()` plays held-out instances with the policy as it is."""

    def measure(self, features_met: Callable[[Self], np.ndarray]) -> None:
        """After `fit`: `features_met` gives the rows [N, F] that a compiled policy scores on training instances."""

    def empty_memory(self, problem: TensorProblem, episodes: int) -> Tensor:
        """[B, ...] float64: what the policy remembers of episodes that have not begun."""
        return problem.capacity.new_zeros(episodes, 0)

    def memory_after(self, seen: Observation, memory: Tensor) -> Tensor:
        """The memory with this arrival in it, which `features` finds in its context. Must not change its argument."""
        return memory

    def trust(self, seen: Observation, context: Context) -> Tensor | None:
        """[B] a factor on the network's threshold, if it is not 1."""
        return None

    @abstractmethod
    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        """Features of each item, all [B, U], and features of each episode, all [B]."""

    def forward(self, rows: Tensor) -> Tensor:
        """The logits [N] of rows of features [N, F]."""
        return self.sharpness * (rows[:, 0] - self.network(rows).squeeze(1))

    def exact(self) -> Self:
        """A float64 copy for testing and serving, whose advice does not depend on the batch it is in."""
        if next(self.parameters()).dtype == torch.float64 and not self.training:
            return self  # it is such a copy
        return copy.deepcopy(self).double().requires_grad_(False).eval()

    def rows(self, seen: Observation, context: Context, episodes: Tensor, places: Tensor) -> Tensor:
        """The features [N, F] at `places` [N] of the flattened [B, U] grid, which lie in `episodes` [N]."""
        of_items, of_episodes = self.features(seen, context)
        dtype = next(self.parameters()).dtype
        parts = [torch.stack(of_items).flatten(1).gather(1, places.expand(len(of_items), -1))]
        if of_episodes:
            parts.append(torch.stack(of_episodes).gather(1, episodes.expand(len(of_episodes), -1)))
        return torch.cat(parts).to(dtype).T

    def advise(self, seen: Observation, context: Context, first_alike: Tensor | None = None) -> Advice:
        """Score the items that would gain from the arrival; the network runs on no others.

        `first_alike` [B] gives, for each episode, the first that is in the very same state. Only those are scored.
        """
        episodes, n_items = seen.gains.shape
        logits = seen.gains.new_full((episodes, 1 + n_items), -math.inf, dtype=torch.float32)
        logits.select(1, 0).zero_()
        options = seen.gains
        if first_alike is not None:
            options = options * (first_alike == torch.arange(episodes, device=first_alike.device)).unsqueeze(1)
        owners, items = options.nonzero().unbind(1)
        if not len(items):
            return Advice(logits, logits.new_zeros(0, self.n_features), items)
        places = items.add(owners, alpha=n_items)
        rows = self.rows(seen, context, owners, places)
        places = places + owners + 1
        scores = self(rows)
        if (trust := self.trust(seen, context)) is not None:
            scores = (self.sharpness * rows[:, 0]).to(scores.dtype).lerp(scores, trust[owners].to(scores.dtype))
        logits.view(-1).scatter_(0, places, scores.float())
        return Advice(logits if first_alike is None else logits.index_select(0, first_alike), rows, places)
