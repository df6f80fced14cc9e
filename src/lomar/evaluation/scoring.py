"""Playing instances under the hard switch, on either engine, and checking the promise after every arrival."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from lomar.engines.base import Engine
from lomar.experts import Expert
from lomar.matching import Instances, Promise
from lomar.matching.edges import offsets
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
    """Each episode alone, with the bank that `instances` give it. `lomar.evaluation.account` plays a run of them."""
    turns, lengths = engine.turns(policy, expert, promise, instances)
    first, choice = offsets(lengths), turns["choice"]
    banks = np.zeros(len(lengths)) if instances.banks is None else instances.banks
    broken = promise.broken(turns["reward"], turns["expert_reward"], banks.repeat(lengths))
    lowest = np.minimum.reduceat(turns["reward"] - promise.rho * turns["expert_reward"], first[:-1])
    violated, choices, followed = (
        np.add.reduceat(flags, first[:-1], dtype=np.int64) for flags in (broken, choice, choice & turns["followed"])
    )
    return Scores(
        turns["reward"][first[1:] - 1],
        turns["expert_reward"][first[1:] - 1],
        violated > 0,
        choices,
        followed,
        banks,
        lowest,
    )


def sources(turns: np.ndarray) -> np.ndarray:
    """Who decided each turn, as `Decision.source` has it."""
    return np.select([turns["followed"], turns["move"] == turns["expert_move"]], ["policy", "expert"], "skip")
