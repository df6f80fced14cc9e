"""Playing instances under the hard switch, on either engine, and checking the promise after every arrival."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import torch

from lomar.engines.compiled.batches import final, play_batch
from lomar.engines.compiled.rollout import TURN
from lomar.engines.tensor.rollout import expert_turns, rollout
from lomar.experts import Expert
from lomar.machine.threads import in_threads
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


def turns_of(
    policy: Policy, expert: Expert, promise: Promise, instances: Instances, compiled: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A `TURN` for each arrival, one episode after another; and the episodes' lengths."""
    if instances.capacities is not None:
        parts = _each(lambda own: turns_of(policy, expert, promise, own, compiled), instances, compiled)
        return np.concatenate([turns for turns, _ in parts]), np.concatenate([lengths for _, lengths in parts])
    if compiled:
        problem, edges = instances.problem, instances.edges
        return play_batch(
            problem, edges, promise, expert.compiled(problem, instances.ids), policy.compiled(problem), instances.banks
        ), edges.lengths
    turns = np.zeros(instances.weights.shape[:2], TURN)
    for t, turn in enumerate(rollout(policy.exact(), expert, promise, instances)):
        values = {
            "move": turn.move,
            "expert_move": turn.expert.move,
            "gain": (turn.seen.gains * turn.seen.chosen(turn.move)).sum(1),
            "margin": turn.verdict.margin(turn.move),
            "reward": turn.player.ledger.reward,
            "expert_reward": turn.expert.ledger.reward,
            "choice": turn.seen.gains.any(1),
            "followed": turn.followed,
        }
        for name, value in values.items():
            turns[name][:, t] = value.cpu().numpy()
    return turns.ravel(), np.full(len(turns), turns.shape[1])


def score(policy: Policy, expert: Expert, promise: Promise, instances: Instances, compiled: bool = False) -> Scores:
    """Each episode alone, with the bank that `instances` give it. `lomar.evaluation.account` plays a run of them."""
    turns, lengths = turns_of(policy, expert, promise, instances, compiled)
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


@torch.inference_mode()
def score_expert(expert: Expert, promise: Promise, instances: Instances, compiled: bool = False) -> np.ndarray:
    if instances.capacities is not None:
        return np.concatenate(_each(lambda own: score_expert(expert, promise, own, compiled), instances, compiled))
    if compiled:
        problem, edges = instances.problem, instances.edges
        return final(
            play_batch(problem, edges, promise, expert.compiled(problem, instances.ids))["expert_reward"], edges
        )
    for turn in expert_turns(expert, promise, instances):
        reward = turn.ledger.reward
    return reward.cpu().numpy()


def _each(play: Callable[[Instances], Any], instances: Instances, compiled: bool) -> list[Any]:
    return in_threads(play, instances.each_problem()) if compiled else list(map(play, instances.each_problem()))


def sources(turns: np.ndarray) -> np.ndarray:
    """Who decided each turn, as `Decision.source` has it."""
    return np.select([turns["followed"], turns["move"] == turns["expert_move"]], ["policy", "expert"], "skip")
