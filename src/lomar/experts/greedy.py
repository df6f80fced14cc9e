"""Greedy, and the rules that are greedy over some of the edges."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.engines.compiled.batches import final, play_batch
from lomar.engines.compiled.experts import GREEDY, HEAVIEST, THRESHOLD, Rule
from lomar.errors import InputError, number
from lomar.experts.base import Expert, Guarantee, RandomisedExpert
from lomar.matching import Instances, Observation, Problem, Promise, best_move


class Greedy(Expert):
    """The largest positive gain."""

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        return Rule(GREEDY)

    def guarantee(self, problem: Problem, disposal: str) -> Guarantee | None:
        return Guarantee(0.5, "free disposal") if disposal == "free" else None


class Heaviest(Expert):
    """The largest raw weight among the items that can take the arrival, even if it gains nothing."""

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.weights * seen.allowed)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        return Rule(HEAVIEST)


class SkipGreedy(Expert):
    """Skip the first floor(T / e) arrivals, then greedy. The paper's "OSM" figures come from this rule."""

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains * (seen.t >= self._watched(seen.problem)))

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        return Rule(GREEDY, self._watched(problem))

    def _watched(self, problem: Problem) -> int:
        return int(problem.horizon("expert=skip_greedy") / math.e)


def _greedy_from(seen: Observation, threshold: Tensor) -> Tensor:
    return best_move(seen.gains * (seen.weights >= threshold))


def _threshold_rule(threshold: float, episodes: int) -> Rule:
    return Rule(THRESHOLD, draws=np.full((episodes, 1), threshold))


class Threshold(Expert):
    """Greedy over weights of at least `threshold`, tuned on training data unless given (greedy-t)."""

    threshold: Tensor

    def __init__(self, threshold: float | None = None) -> None:
        super().__init__()
        value = math.nan if threshold is None else number("expert.threshold", threshold)
        self._given = value
        self.register_buffer("threshold", torch.tensor(value, dtype=torch.float64))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        if not self.threshold.isnan():
            return
        instances = sample()
        edges, promise = instances.edges, Promise(0, 0, disposal)

        def reward(threshold: float) -> float:
            turns = play_batch(instances.problem, edges, promise, _threshold_rule(threshold, len(instances)))
            return final(turns["expert_reward"], edges).sum()

        quantiles = np.unique(np.sort(edges.weight)[:: max(1, len(edges.weight) // 50)])
        self.threshold = self.threshold.new_tensor(max([0.0, *quantiles[1:]], key=reward))

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.threshold = self.threshold.new_tensor(self._given)
        self.fit(sample, disposal)

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        if self.threshold.isnan():
            raise InputError("expert=threshold needs training data to tune on, or a value for expert.threshold.")
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, self.threshold)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        self.start(problem, ids)
        return _threshold_rule(float(self.threshold), len(ids))


class RandomThreshold(RandomisedExpert):
    """Greedy over weights of at least w_min * e^k, with k drawn once (Ting and Xiang, 2014).

    `w_min`, by default the lightest edge in the training data, scales weights to [1, W].
    """

    w_min: Tensor
    disposal_modes = ("none", "free")

    def __init__(self, seed: int = 0, w_min: float | None = None) -> None:
        super().__init__(seed)
        value = math.nan if w_min is None else number("expert.w_min", w_min, above=True)
        self._given = value
        self.register_buffer("w_min", torch.tensor(value, dtype=torch.float64))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        if self.w_min.isnan() and len(weights := sample().edges.weight):
            self.w_min = self.w_min.new_tensor(weights.min())

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.w_min = self.w_min.new_tensor(self._given)
        self.fit(sample, disposal)

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        return self.w_min * (self.uniform(ids, 1) * self._levels(problem)).floor().exp()

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, memory)

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        return Rule(THRESHOLD, draws=self.start(problem, ids).cpu().numpy())

    def guarantee(self, problem: Problem, disposal: str) -> Guarantee:
        assumption = f"in expectation over the expert's draw, if no edge weighs under {float(self.w_min):.3g}"
        ratio = 1 / (2 * math.e * self._levels(problem))
        return Guarantee(ratio, assumption, lambda test: bool((test.edges.weight >= float(self.w_min)).all()))

    def _levels(self, problem: Problem) -> int:
        if problem.w_max.isinf().any():
            raise InputError("expert=random_threshold needs a bound on weights: set a finite w_max for every item.")
        if self.w_min.isnan():
            raise InputError("expert=random_threshold needs training data, or a value for expert.w_min.")
        return max(1, math.ceil(math.log1p(problem.w_max.max() / self.w_min)))
