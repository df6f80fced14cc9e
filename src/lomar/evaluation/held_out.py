"""Comparing ways to play on episodes that they were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from lomar.data.base import Dataset
from lomar.engines import choose_engine
from lomar.evaluation.scoring import Account
from lomar.experts import Expert
from lomar.experts.best import fitted_baselines
from lomar.matching import Instances, Promise, SparseInstances
from lomar.policies import Following, Policy
from lomar.prices.parameters import PRICE_SEARCH

ENOUGH_DAYS = 5  # of validation; with fewer, all days but the test's are held out in turn
TURNS = 3
MOST_EPISODES, MOST_ON_TENSORS = 2000, 200


@dataclass(frozen=True, eq=False)
class Fold:
    fitted_on: Instances
    held_out: Instances
    disposal: str

    @cached_property
    def baselines(self) -> dict[str, Expert]:
        return fitted_baselines(self.fitted_on, self.disposal)


class HeldOut:
    """The validation episodes; or, if they are few and the days are small enough to fit on again, every day in turn."""

    def __init__(self, dataset: Dataset, sample: Instances, disposal: str) -> None:
        count = min(dataset.val_size, MOST_EPISODES, max(2, PRICE_SEARCH.edges // dataset.held))
        self.validation = Fold(sample, dataset.validation(range(count)).sparse(), disposal)
        self.folds = [self.validation]
        if dataset.has_days and dataset.val_size < ENOUGH_DAYS and len(sample.edges.item) <= PRICE_SEARCH.edges:
            days = SparseInstances.joined([sample, self.validation.held_out])
            turn = torch.arange(len(days)) % TURNS
            self.folds = [Fold(days[turn != own], days[turn == own], disposal) for own in turn.unique()]

    def reward(self, policies: Sequence[Policy], expert: Expert, promise: Promise) -> float:
        """The mean over all held-out episodes, given a policy for each fold."""
        pairs = zip(policies, self.folds, strict=True)
        return float(np.concatenate([rewards(policy, expert, promise, fold) for policy, fold in pairs]).mean())

    def of_baselines(self, expert: Expert, promise: Promise) -> dict[str, float]:
        """The mean reward of each as the adviser, under this guard."""
        return {
            name: self.reward([Following(fold.baselines[name]) for fold in self.folds], expert, promise)
            for name in self.folds[0].baselines
        }


def rewards(policy: Policy, expert: Expert, promise: Promise, fold: Fold) -> np.ndarray:
    engine = choose_engine("auto", policy, expert)
    episodes = fold.held_out[: MOST_ON_TENSORS if engine.dense else None]
    return Account(policy, expert, promise, engine).play(episodes).reward
