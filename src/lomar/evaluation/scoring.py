"""Playing episodes under the hard switch, alone or in a run with a bank, and checking the promise throughout."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import torch

from lomar.engines import Engine
from lomar.experts import Expert
from lomar.matching import Instances, Promise, offsets
from lomar.matching.promise import ROUNDING
from lomar.policies import Policy


@dataclass(frozen=True)
class Scores:
    """How each of B episodes went."""

    reward: np.ndarray
    expert_reward: np.ndarray
    violated: np.ndarray  # the promise failed after some arrival
    choices: np.ndarray  # arrivals from which some item could gain
    followed: np.ndarray  # those of them on which the advice was taken
    bank: np.ndarray  # with which it began
    lowest: np.ndarray  # the least that reward - rho * the expert's reward was, after any arrival

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        parts = list(parts)
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def score(policy: Policy, expert: Expert, promise: Promise, instances: Instances, engine: Engine) -> Scores:
    """Each episode alone, with the bank that `instances` give it. An `Account` plays a run of them."""
    turns, lengths = engine.turns(policy, expert, promise, instances)
    first = offsets(lengths)
    banks = np.zeros(len(lengths)) if instances.banks is None else instances.banks
    broken = promise.broken(turns["reward"], turns["expert_reward"], banks.repeat(lengths))
    lowest = np.minimum.reduceat(turns["reward"] - promise.rho * turns["expert_reward"], first[:-1])
    last = turns[first[1:] - 1]

    def count(flags: np.ndarray) -> np.ndarray:
        return np.add.reduceat(flags, first[:-1], dtype=np.int64)

    return Scores(
        reward=last["reward"].copy(),
        expert_reward=last["expert_reward"].copy(),
        violated=count(broken) > 0,
        choices=count(turns["choice"]),
        followed=count(turns["choice"] & turns["followed"]),
        bank=banks,
        lowest=lowest,
    )


class Account:
    """A run of episodes so far. Give it the batches of a run one after another."""

    def __init__(self, policy: Policy, expert: Expert, promise: Promise, engine: Engine) -> None:
        self.policy = policy
        self.expert = expert
        self.promise = promise
        self.engine = engine
        self.bank = promise.credit
        self.episodes = 0
        self.reward = 0.0
        self.expert_reward = 0.0

    def play(self, instances: Instances) -> Scores:
        """The result is that of playing one episode at a time, however the run is cut into batches."""
        if not self.promise.has_bank:
            return self.score(instances)
        # To play them all at once, guess that each begins with a full bank. Then play again those whose guess the
        # rewards disprove. The first of them is always right afterwards, and mostly all are within a few rounds.
        scores = self.score(instances.with_banks([self.bank] + [self.promise.carry] * (len(instances) - 1)))
        while True:
            banks = self._banks(scores)
            wrong = np.flatnonzero(banks[:-1] != scores.bank)
            if not len(wrong):
                break
            again = self.score(instances.with_banks(banks[:-1])[torch.from_numpy(wrong)])
            for field in fields(Scores):
                getattr(scores, field.name)[wrong] = getattr(again, field.name)
        self.bank = float(banks[-1])
        return replace(scores, violated=scores.violated | self._book(scores))

    def score(self, instances: Instances) -> Scores:
        return score(self.policy, self.expert, self.promise, instances, self.engine)

    def _banks(self, scores: Scores) -> np.ndarray:
        """[B + 1] before each episode, and after the last."""
        banks = [self.bank]
        for reward, expert_reward in zip(scores.reward.tolist(), scores.expert_reward.tolist(), strict=True):
            banks.append(self.promise.next_bank(banks[-1], reward, expert_reward))
        return np.array(banks)

    def _book(self, scores: Scores) -> np.ndarray:
        """Add to the totals. Return where either promise failed, judged by the rewards and not by the banks."""
        promise = self.promise
        numbers = self.episodes + 1 + np.arange(len(scores.reward))
        ours = self.reward + np.append(0, scores.reward.cumsum())
        theirs = self.expert_reward + np.append(0, scores.expert_reward.cumsum())
        in_total = (ours - promise.rho * theirs)[:-1] + scores.lowest + numbers * promise.slack + promise.credit
        in_one = scores.lowest + promise.slack + max(promise.carry, promise.credit)
        self.episodes = int(numbers[-1])
        self.reward = float(ours[-1])
        self.expert_reward = float(theirs[-1])
        return ~((in_total >= -ROUNDING * theirs[1:]) & (in_one >= -ROUNDING * scores.expert_reward))
