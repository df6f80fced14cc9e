"""Greedy, and the rules that are greedy over some of the edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lomar.errors import InputError
from lomar.machine.jit import helper, kernel
from lomar.matching import Problem
from lomar.rules.base import Alone, FittedExpert, Form, Rule, RuleView, playing_alone, uniform_draws


@helper
def _gain(view: RuleView, item: int, weight: float, gain: float) -> float:
    return gain


@helper
def _weight(view: RuleView, item: int, weight: float, gain: float) -> float:
    return weight


@helper
def _gain_after_watching(view: RuleView, item: int, weight: float, gain: float) -> float:
    return gain if view.arrival.t >= view.rule.watched else 0.0


@helper
def _gain_from_a_threshold(view: RuleView, item: int, weight: float, gain: float) -> float:
    return gain if weight >= view.rule.draws[view.episode, 0] else 0.0


FROM_A_THRESHOLD = Form(_gain_from_a_threshold, suits_timed=(False, True))
_alone = playing_alone(FROM_A_THRESHOLD)


@kernel
def play_from_a_threshold(alone: Alone) -> None:
    _alone(alone)


class FittedGreedy(FittedExpert):
    form = Form(_gain, suits_timed=(False, True))


class FittedHeaviest(FittedExpert):
    form = Form(_weight, suits_timed=(False, True))


class FittedSkipGreedy(FittedExpert):
    form = Form(_gain_after_watching, suits_timed=(False, True))

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return Rule(watched=arrivals_watched(problem))


def arrivals_watched(problem: Problem) -> int:
    return int(problem.horizon("expert=skip_greedy") / math.e)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedThreshold(FittedExpert):
    form = FROM_A_THRESHOLD
    threshold: np.ndarray  # one number; NaN until it is tuned

    def check(self, problem: Problem) -> None:
        if np.isnan(self.threshold):
            raise InputError("expert=threshold needs training data to tune on, or a value for expert.threshold.")

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        return threshold_rule(float(self.threshold), len(episodes))


def threshold_rule(threshold: float, episodes: int) -> Rule:
    return Rule(draws=np.full((episodes, 1), threshold))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedRandomThreshold(FittedExpert):
    form = FROM_A_THRESHOLD
    w_min: np.ndarray  # one number; NaN until it is fitted
    seed: int = 0

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        level = np.floor(uniform_draws(int(self.seed), episodes, 1) * self.levels(problem))
        return Rule(draws=self.w_min * np.exp(level))

    def levels(self, problem: Problem) -> int:
        """The number of thresholds that it draws from."""
        if np.isinf(problem.w_max).any():
            raise InputError("expert=random_threshold needs a bound on weights: set a finite w_max for every item.")
        if np.isnan(self.w_min):
            raise InputError("expert=random_threshold needs training data, or a value for expert.w_min.")
        return max(1, math.ceil(math.log1p(problem.w_max.max() / self.w_min)))
