"""Playing episodes under the hard switch, alone or in a run with a bank, and checking the promise throughout."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import torch

from lomar.engines import COMPILED, Engine
from lomar.engines.compiled.turns import Played
from lomar.experts import Expert
from lomar.matching import SKIP, Instances, Promise, offsets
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
    lowest: np.ndarray  # the least that reward + shortfall - rho * the expert's reward was, after any arrival
    shortfall: np.ndarray  # at its end
    largest_shortfall: np.ndarray  # after any arrival
    cancelled: np.ndarray  # of our matches
    unserved: np.ndarray  # of the requests that had to be served

    @classmethod
    def of(cls, turns: np.ndarray, lengths: np.ndarray, promise: Promise, banks: np.ndarray) -> Self:
        first = offsets(lengths)
        broken = promise.broken(turns["reward"], turns["expert_reward"], banks.repeat(lengths), turns["shortfall"])
        lead = turns["reward"] + turns["shortfall"] - promise.rho * turns["expert_reward"]
        matched = turns["move"] != SKIP
        last = turns[first[1:] - 1]

        def count(flags: np.ndarray) -> np.ndarray:
            return np.add.reduceat(flags, first[:-1], dtype=np.int64)

        return cls(
            reward=last["reward"].copy(),
            expert_reward=last["expert_reward"].copy(),
            violated=count(broken) > 0,
            choices=count(turns["choice"]),
            followed=count(turns["choice"] & turns["followed"]),
            bank=banks,
            lowest=np.minimum.reduceat(lead, first[:-1]),
            shortfall=last["shortfall"].copy(),
            largest_shortfall=np.maximum.reduceat(turns["shortfall"], first[:-1]),
            cancelled=count(turns["cancelled"] & matched),
            unserved=count(turns["must"] & ~matched),
        )

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        parts = list(parts)
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def score(policy: Policy | None, expert: Expert, promise: Promise, instances: Instances, engine: Engine) -> Scores:
    """Each episode alone, with the bank that `instances` give it. An `Account` plays a run of them."""
    turns, lengths = engine.turns(policy, expert, promise, instances)
    return Scores.of(turns, lengths, promise, np.zeros(len(lengths)) if instances.banks is None else instances.banks)


class Account:
    """A run of episodes so far. Give it the batches of a run one after another."""

    def __init__(self, policy: Policy | None, expert: Expert, promise: Promise, engine: Engine) -> None:
        self.policy = policy
        self.expert = expert
        self.promise = promise
        self.engine = engine
        self.bank = promise.credit
        self.episodes = 0
        self.reward = 0.0
        self.expert_reward = 0.0
        self._forgiven = 0.0  # the debts of earlier episodes, which only a carry passes on
        self._last: Played | None = None  # where jobs run on

    @classmethod
    def alone(cls, expert: Expert, disposal: str, engine: Engine = COMPILED) -> Self:
        """Of a rule that plays with no policy. Only the expert's figures in its scores mean anything."""
        return cls(None, expert, Promise(0.0, 0.0, disposal), engine)

    def play(self, instances: Instances) -> Scores:
        """The result is that of playing one episode at a time, however the run is cut into batches."""
        if instances.problem.keep_running:
            return Scores.joined(self._play_on(instances[day : day + 1]) for day in range(len(instances)))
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
        return self._booked(scores, max(self.promise.carry, self.promise.credit))

    def score(self, instances: Instances) -> Scores:
        return score(self.policy, self.expert, self.promise, instances, self.engine)

    def _play_on(self, day: Instances) -> Scores:
        """The promise is checked on what each day's ledger shows. The reward is what its own matches keep."""
        self._last = played = COMPILED.play_on(self.policy, self.expert, self.promise, day, self._last)
        scores = Scores.of(played.turns, np.array([len(played.turns)]), self.promise, np.array([played.bank]))
        reward, expert_reward = np.array(played.kept)[:, None]
        scores = self._booked(scores, played.bank) if self.promise.rho else scores
        return replace(scores, reward=reward, expert_reward=expert_reward)

    def _banks(self, scores: Scores) -> np.ndarray:
        """[B + 1] before each episode, and after the last."""
        banks = [self.bank]
        for totals in zip(
            scores.reward.tolist(), scores.expert_reward.tolist(), scores.shortfall.tolist(), strict=True
        ):
            banks.append(self.promise.next_bank(banks[-1], *totals))
        return np.array(banks)

    def _booked(self, scores: Scores, most_in_bank: float) -> Scores:
        """Add to the totals, and mark where either promise failed, judged by the rewards and not by the banks."""
        promise = self.promise
        numbers = self.episodes + 1 + np.arange(len(scores.reward))
        ours = self.reward + np.append(0, scores.reward.cumsum())
        theirs = self.expert_reward + np.append(0, scores.expert_reward.cumsum())
        debts = (promise.floor(scores.expert_reward, scores.bank) - scores.reward).clip(0, scores.shortfall)
        forgiven = self._forgiven + np.append(0, debts.cumsum() * (not promise.carry))
        before = (ours + forgiven - promise.rho * theirs)[:-1]
        in_total = before + scores.lowest + numbers * promise.slack + promise.credit
        in_one = scores.lowest + promise.slack + most_in_bank
        self.episodes = int(numbers[-1])
        self.reward = float(ours[-1])
        self.expert_reward = float(theirs[-1])
        self._forgiven = float(forgiven[-1])

        rounding = ROUNDING * (abs(scores.expert_reward) + abs(scores.bank) + scores.largest_shortfall)
        kept = (in_total >= -rounding - ROUNDING * theirs[:-1]) & (in_one >= -rounding)
        return replace(scores, violated=scores.violated | ~kept)
