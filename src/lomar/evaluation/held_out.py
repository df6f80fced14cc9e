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


@dataclass(frozen=True)
class HeldOutParams:
    """Which episodes are held out, to choose the starting price, the best baseline, and whether to keep the policy.

    Attributes
    ----------
    enough_days
        With fewer validation days, all days but the test's are held out, one fold at a time.
    folds
        Into how many those days are then dealt.
    most_episodes
        Of the validation episodes, only the first so many are played.
    most_on_tensors
        Likewise, for a policy or expert that needs the tensor engine.
    """

    enough_days: int = 5
    folds: int = 3
    most_episodes: int = 2000
    most_on_tensors: int = 200


HOLDING_OUT = HeldOutParams()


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
        count = min(dataset.val_size, HOLDING_OUT.most_episodes, max(2, PRICE_SEARCH.edges // dataset.held))
        self.validation = Fold(sample, dataset.validation(range(count)).sparse(), disposal)
        self.folds = [self.validation]
        has_few_days = dataset.has_days and dataset.val_size < HOLDING_OUT.enough_days
        if has_few_days and len(sample.edges.item) <= PRICE_SEARCH.edges:
            days = SparseInstances.joined([sample, self.validation.held_out])
            fold_of = torch.arange(len(days)) % HOLDING_OUT.folds
            self.folds = [Fold(days[fold_of != fold], days[fold_of == fold], disposal) for fold in fold_of.unique()]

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
    engine = choose_engine("auto", policy, expert, fold.held_out.need_compiled_engine)
    episodes = fold.held_out[: HOLDING_OUT.most_on_tensors if engine.dense else None]
    return Account(policy, expert, promise, engine).play(episodes).reward
