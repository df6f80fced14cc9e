"""What every policy has in common: what it may know on the tensor engine, and the advice that it gives."""

import copy
import math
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


class Policy(Contestant):
    """It advises the move with the largest logit. A subclass gives either `features` or `logits`.

    With `features`, a network that all items share sets each a threshold: an item's logit is `sharpness` times its
    first feature less that threshold, and the skip's is 0. With `logits`, leave out `n_features`, and bring your own
    layers. Either way, inputs should be free of the weights' unit: divide weights by `self.unit`.
    """

    unit: Tensor  # the mean edge weight in the training data
    reads_history = True  # if false, the running sums in `Context.history` are not kept up
    _keeps_unit = False

    def __init__(self, n_features: int = 0, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0) -> None:
        super().__init__()
        if isinstance(hidden, str) or not isinstance(hidden, Sequence) or not hidden:
            refuse("policy.hidden", hidden, "a list of layer widths, such as [64,64]")
        self.sharpness = number("policy.sharpness", sharpness, above=True)
        self.register_buffer("unit", torch.ones((), dtype=torch.float64))
        self.n_features = n_features
        self.network = nn.Sequential()
        if not n_features:
            return
        for width in hidden:
            self.network.append(nn.Linear(n_features, whole("policy.hidden", width, 1, 4096)))
            self.network.append(nn.ReLU(inplace=True))
            n_features = int(width)
        self.network.append(nn.Linear(n_features, 1))

    @property
    def dtype(self) -> torch.dtype:
        """Of its layers: float32 in training, and float64 in tests and serving."""
        return next(self.parameters()).dtype

    @property
    def is_plain(self) -> bool:
        """Whether all that it learns is in the usual network, which the engines can train without autograd's help."""
        kind = type(self)
        as_usual = kind.logits is Policy.logits and kind.forward is Policy.forward
        layers = [type(layer) for layer in self.network.modules()]
        usual_layers = [nn.Sequential, *[nn.Linear, nn.ReLU] * (len(layers) // 2 - 1), nn.Linear]
        return (
            as_usual
            and layers == usual_layers
            and all(key.startswith("network.") for key, _ in self.named_parameters())
        )

    def keep_features(self, count: int) -> None:
        """Give the network inputs for the first `count` features. One that it lacked gets zero weights."""
        first: Any = self.network[0]
        weights = nn.functional.pad(first.weight.data, (0, count - self.n_features))
        first.weight = nn.Parameter(weights.clone(), first.weight.requires_grad)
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

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        """Features of each item, all [B, U], and features of each episode, all [B]."""
        raise InputError(f"{type(self).__name__} is no policy yet: give it a method `features` or `logits`.")

    def logits(self, seen: Observation, context: Context) -> Tensor:
        """[B, 1 + U] for the skip and then each item, with autograd. lomar masks the items that cannot gain.

        An episode's row must not depend on the other episodes of the batch.
        """
        return self._thresholded(seen, context).logits

    def forward(self, rows: Tensor) -> Tensor:
        """The logits [N] of rows of features [N, F]."""
        return self.sharpness * (rows[:, 0] - self.network(rows).squeeze(1))

    def exact(self) -> Self:
        """A float64 copy for testing and serving, whose advice does not depend on the batch it is in."""
        if self.dtype == torch.float64 and not self.training:
            return self  # it is such a copy
        return copy.deepcopy(self).double().requires_grad_(False).eval()

    def rows(self, seen: Observation, context: Context, episodes: Tensor, places: Tensor) -> Tensor:
        """The features [N, F] at `places` [N] of the flattened [B, U] grid, which lie in `episodes` [N]."""
        of_items, of_episodes = self.features(seen, context)
        parts = [torch.stack(of_items).flatten(1).gather(1, places.expand(len(of_items), -1))]
        if of_episodes:
            parts.append(torch.stack(of_episodes).gather(1, episodes.expand(len(of_episodes), -1)))
        return torch.cat(parts).to(self.dtype).T

    def advise(self, seen: Observation, context: Context, first_alike: Tensor | None = None) -> Advice:
        """`first_alike` [B] gives each episode the first that is in the very same state, whose scores it shares."""
        if type(self).logits is Policy.logits:
            return self._thresholded(seen, context, first_alike)
        possible = nn.functional.pad(seen.gains > 0, (1, 0), value=True)
        logits = self.logits(seen, context)
        if not isinstance(logits, Tensor) or logits.shape != possible.shape:
            gave = list(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise InputError(
                f"{type(self).__name__}.logits gave {gave}: expected a tensor [B, 1 + U], which is "
                f"{list(possible.shape)} here, with the skip first."
            )
        nothing = logits.new_zeros(0)
        return Advice(logits.float().masked_fill(~possible, -math.inf), nothing, nothing)

    def casting_inputs(self) -> Self:
        """Let its own layers take floats of either width, as what it is shown is float64 whatever its `dtype`."""
        for layer in () if self.is_plain else self.modules():
            if layer is not self and list(layer.parameters(recurse=False)):
                layer.register_forward_pre_hook(_in_own_dtype)
        return self

    def _thresholded(self, seen: Observation, context: Context, first_alike: Tensor | None = None) -> Advice:
        """Score the items that would gain from the arrival; the network runs on no others."""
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


def _in_own_dtype(layer: nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    dtype = next(layer.parameters()).dtype
    return tuple(own.to(dtype) if isinstance(own, Tensor) and own.is_floating_point() else own for own in inputs)
