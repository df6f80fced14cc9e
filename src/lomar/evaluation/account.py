"""Playing episodes in order, each with the bank that the ones before it left, and checking both promises."""

from dataclasses import fields, replace

import numpy as np
import torch

from lomar.engines.base import Engine
from lomar.evaluation.scoring import Scores, score
from lomar.experts import Expert
from lomar.matching import Instances, Promise
from lomar.matching.promise import ROUNDING
from lomar.policies import Policy


class Account:
    """A run of episodes so far. Give it the batches of a run one after another."""

    def __init__(self, policy: Policy, expert: Expert, promise: Promise, engine: Engine) -> None:
        self.policy, self.expert, self.promise, self.engine = policy, expert, promise, engine
        self.bank = promise.credit
        self.episodes, self.reward, self.expert_reward = 0, 0.0, 0.0

    def play(self, instances: Instances) -> Scores:
        """The result is that of playing one episode at a time, however the run is cut into batches."""
        if not self.promise.has_bank:
            return self._score(instances)
        # To play them all at once, guess that each begins with a full bank. Then play again those whose guess the
        # rewards disprove. The first of them is always right afterwards, and mostly all are within a few rounds.
        scores = self._score(instances.with_banks([self.bank] + [self.promise.carry] * (len(instances) - 1)))
        while len(wrong := np.flatnonzero((banks := self._banks(scores))[:-1] != scores.bank)):
            again = self._score(instances.with_banks(banks[:-1])[torch.from_numpy(wrong)])
            for field in fields(Scores):
                getattr(scores, field.name)[wrong] = getattr(again, field.name)
        self.bank = float(banks[-1])
        return replace(scores, violated=scores.violated | self._book(scores))

    def _score(self, instances: Instances) -> Scores:
        return score(self.policy, self.expert, self.promise, instances, self.engine)

    def _banks(self, scores: Scores) -> np.ndarray:
        """[B + 1] before each episode, and after the last."""
        banks = [self.bank]
        for reward, expert_reward in zip(scores.reward.tolist(), scores.expert_reward.tolist(), strict=True):
            banks.append(self.promise.next_bank(banks[-1], reward, expert_reward))
        return np.array(banks)

    def _book(self, scores: Scores) -> np.ndarray:
        """Add to the totals. Return where either promise failed, judged by the rewards and not by the banks."""
        promise, numbers = self.promise, self.episodes + 1 + np.arange(len(scores.reward))
        ours = self.reward + np.append(0, scores.reward.cumsum())
        theirs = self.expert_reward + np.append(0, scores.expert_reward.cumsum())
        in_total = (ours - promise.rho * theirs)[:-1] + scores.lowest + numbers * promise.slack + promise.credit
        in_one = scores.lowest + promise.slack + max(promise.carry, promise.credit)
        self.episodes, self.reward, self.expert_reward = int(numbers[-1]), float(ours[-1]), float(theirs[-1])
        return ~((in_total >= -ROUNDING * theirs[1:]) & (in_one >= -ROUNDING * scores.expert_reward))
