"""Greedy, and the rules that are greedy over some of the edges."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.errors import InputError, number
from lomar.experts.base import Expert, Guarantee, RandomisedExpert
from lomar.machine.jit import helper, kernel
from lomar.matching import Instances, Observation, TensorProblem, best_move
from lomar.matching.promise import ALL_MODES
from lomar.prices.rule import Form, Rule, best_of, earnings, playing_alone


class Greedy(Expert):
    """The largest positive gain."""

    disposal_modes = ALL_MODES
    form = Form(helper(lambda sight, item, weight, gain: gain))

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        return Guarantee(0.5, "free disposal") if disposal == "free" else None


class Heaviest(Expert):
    """The largest raw weight among the items that can take the arrival, even if it gains nothing."""

    disposal_modes = ALL_MODES
    form = Form(helper(lambda sight, item, weight, gain: weight))

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.weights * seen.allowed)


class SkipGreedy(Expert):
    """Skip the first floor(T / e) arrivals, then greedy. The paper's "OSM" figures come from this rule."""

    disposal_modes = ALL_MODES
    form = Form(helper(lambda sight, item, weight, gain: gain * (sight.arrival.t >= sight.rule.watched)))

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return best_move(seen.gains * (seen.t >= self._watched(seen.problem)))

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        return Rule(watched=self._watched(problem))

    def _watched(self, problem: TensorProblem) -> int:
        return int(problem.horizon("expert=skip_greedy") / math.e)


FROM_A_THRESHOLD = Form(helper(lambda sight, item, weight, gain: gain * (weight >= sight.rule.draws[sight.episode, 0])))
_alone = playing_alone(FROM_A_THRESHOLD)


@kernel
def _play(arguments: tuple) -> None:
    _alone(*arguments)


def _greedy_from(seen: Observation, threshold: Tensor) -> Tensor:
    return best_move(seen.gains * (seen.weights >= threshold))


def _threshold_rule(threshold: float, episodes: int) -> Rule:
    return Rule(draws=np.full((episodes, 1), threshold))


class Threshold(Expert):
    """Greedy over weights of at least `threshold`, tuned on training data unless given (greedy-t)."""

    threshold: Tensor
    disposal_modes = ALL_MODES
    form = FROM_A_THRESHOLD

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
            lambda threshold: earnings(_play, _threshold_rule(threshold, len(instances)), instances, disposal),
        )
        self.threshold = self.threshold.new_tensor(best)

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.threshold = self.threshold.new_tensor(self._given)
        self.fit(sample, disposal)

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        if self.threshold.isnan():
            raise InputError("expert=threshold needs training data to tune on, or a value for expert.threshold.")
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, self.threshold)

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        self.start(problem, ids)
        return _threshold_rule(float(self.threshold), len(ids))


class RandomThreshold(RandomisedExpert):
    """Greedy over weights of at least w_min * e^k, with k drawn once (Ting and Xiang, 2014).

    `w_min`, by default the lightest edge in the training data, scales weights to [1, W].
    """

    w_min: Tensor
    form = FROM_A_THRESHOLD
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
        return self.w_min * (self.uniform(ids, 1) * self._levels(problem)).floor().exp()

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return _greedy_from(seen, memory)

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        return Rule(draws=self.start(problem, ids).cpu().numpy())

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee:
        assumption = f"in expectation over the expert's draw, if no edge weighs under {float(self.w_min):.3g}"
        ratio = 1 / (2 * math.e * self._levels(problem))
        return Guarantee(ratio, assumption, lambda test: bool((test.edges.weight >= float(self.w_min)).all()))

    def _levels(self, problem: TensorProblem) -> int:
        if problem.w_max.isinf().any():
            raise InputError("expert=random_threshold needs a bound on weights: set a finite w_max for every item.")
        if self.w_min.isnan():
            raise InputError("expert=random_threshold needs training data, or a value for expert.w_min.")
        return max(1, math.ceil(math.log1p(problem.w_max.max() / self.w_min)))
