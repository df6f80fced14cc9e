"""What a player sees of an arrival on the tensor engine: the weights, its ledger, and the guard's verdict."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from lomar.matching.problem import Problem

SKIP = -1


@dataclass(slots=True, eq=False)
class Observation:
    """One arrival as one player sees it."""

    t: int  # arrivals before this one
    weights: Tensor  # [B, U]
    allowed: Tensor  # [B, U] the item has an edge and can take the arrival
    gains: Tensor  # [B, U] the rise in reward if it does; 0 where not allowed
    ledger: "Ledger"  # before this arrival
    by_clock: Tensor | None = None  # [B] the progress that the arrival's time shows; NaN if it has none

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    def progress(self, user: str) -> Tensor:
        """[B] the share of the episode that has passed: by the clock, or else by counting, which may exceed 1."""
        counted = (self.t + 1) / self.problem.horizon(user)
        return (
            torch.full_like(self.ledger.reward, counted) if self.by_clock is None else self.by_clock.nan_to_num(counted)
        )

    def chosen(self, move: Tensor) -> Tensor:
        """The moves [B] as a mask [B, U], with an empty row for a skip."""
        return move.unsqueeze(1) == self.problem.indices

    def can_play(self, move: Tensor) -> Tensor:
        """[B] whether each move is an item that can take the arrival."""
        return (self.chosen(move) & self.allowed).any(1)


def best_move(scores: Tensor) -> Tensor:
    """The item with the largest positive score [B, U], else skip. Ties go to the lowest index."""
    return pad(scores, (1, 0)).argmax(1) - 1


@dataclass(slots=True, eq=False)
class Ledger(ABC):
    """What one player has matched so far, in float64. Each mode has its own. It is never changed in place."""

    problem: Problem
    reward: Tensor  # [B]
    count: Tensor  # [B, U] places in use, at most the capacity

    @classmethod
    def empty(cls, problem: Problem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        return cls(problem, zeros(episodes), zeros(episodes, problem.n_items))

    @abstractmethod
    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation: ...

    @abstractmethod
    def book(self, seen: Observation, move: Tensor) -> Self:
        """The ledger after an allowed `move` [B]."""

    @abstractmethod
    def hedge(self, expert: Self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The most that the expert can still gain on us: after a skip [B], and its rise if we take each item [B, U]."""

    def tensors(self) -> dict[str, Tensor]:
        return {"reward": self.reward, "count": self.count}

    def select(self, episodes: Tensor) -> Self:
        return type(self)(self.problem, *(x.index_select(0, episodes) for x in self.tensors().values()))


@dataclass(slots=True, eq=False)
class Verdict:
    """The guard's answer to every advice that one arrival could get."""

    margins: Tensor  # [B, 1 + U] after a skip, then after each item; -inf if the item cannot take it
    fallback: Tensor  # [B] the expert's move if we can still make it, else skip

    def margin(self, move: Tensor) -> Tensor:
        return self.margins.gather(1, (move + 1).unsqueeze(1)).squeeze(1)

    def decide(self, advice: Tensor, bar: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
        """The move [B], and whether it follows the advice [B].

        A `bar` of 0 keeps the promise. Training draws it from a logistic distribution of scale t, and so
        follows with probability sigmoid(margin / t): the soft switch.
        """
        followed = self.margin(advice) >= bar
        return torch.where(followed, advice, self.fallback), followed
