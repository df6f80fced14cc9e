"""Greedy, and the rules that are greedy over some of the edges."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.errors import number
from lomar.experts.base import Expert, Guarantee, RandomisedExpert, drawn_for, earned
from lomar.matching import Instances, Observation, TensorProblem, best_move
from lomar.matching.promise import ALL_MODES
from lomar.modes import mode_of
from lomar.prices.tuning import best_of
from lomar.rules.greedy import (
    FittedGreedy,
    FittedHeaviest,
    FittedRandomThreshold,
    FittedSkipGreedy,
    FittedThreshold,
    arrivals_watched,
    play_from_a_threshold,
    threshold_rule,
)


class Greedy(Expert):
    """The largest positive gain."""

    disposal_modes = ALL_MODES
    fitted_as = FittedGreedy

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        return Guarantee(0.5, "free disposal") if mode_of(problem, disposal).drops else None


class Heaviest(Expert):
    """The largest raw weight among the items that can take the arrival, even if it gains nothing."""

    disposal_modes = ALL_MODES
    fitted_as = FittedHeaviest

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.weights * seen.allowed)


class SkipGreedy(Expert):
    """Skip the first floor(T / e) arrivals, then greedy. The paper's "OSM" figures come from this rule."""

    disposal_modes = ALL_MODES
    fitted_as = FittedSkipGreedy

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains * (seen.t >= arrivals_watched(seen.problem)))


def _greedy_from(seen: Observation, threshold: Tensor) -> Tensor:
    return best_move(seen.gains * (seen.weights >= threshold))


class Threshold(Expert):
    """Greedy over weights of at least `threshold`, tuned on training data unless given (greedy-t)."""

    threshold: Tensor
    disposal_modes = ALL_MODES
    fitted_as = FittedThreshold

    def __init__(self, threshold: float | None = None) -> None:
        super().__init__()
        value = math.nan if threshold is None else number("expert.threshold", threshold)
        self._given = value
        self.register_buffer("threshold", torch.tensor(value, dtype=torch.float64))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        if not self.threshold.isnan():
            return
        instances = sample().sparse()
        weights = np.sort(instances.edges.weight)
        best = best_of(
            [0.0, *np.unique(weights[:: max(1, len(weights) // 50)])[1:]],
            lambda threshold: earned(
                play_from_a_threshold, threshold_rule(threshold, len(instances)), instances, disposal
            ),
        )
        self.threshold = self.threshold.new_tensor(best)

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.threshold = self.threshold.new_tensor(self._given)
        self.fit(sample, disposal)

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        self.fitted().check(problem)
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, self.threshold)


class RandomThreshold(RandomisedExpert):
    """Greedy over weights of at least w_min * e^k, with k drawn once (Ting and Xiang, 2014).

    `w_min`, by default the lightest edge in the training data, scales weights to [1, W].
    """

    w_min: Tensor
    fitted_as = FittedRandomThreshold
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

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        return drawn_for(self, problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, memory)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee:
        assumption = f"in expectation over the expert's draw, if no edge weighs under {float(self.w_min):.3g}"
        ratio = 1 / (2 * math.e * self.fitted().levels(problem.numpy()))
        return Guarantee(ratio, assumption, lambda test: bool((test.edges.weight >= float(self.w_min)).all()))
