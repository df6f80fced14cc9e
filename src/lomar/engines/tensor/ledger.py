"""What one player has matched so far. Each disposal mode is a ledger class.

Ledgers are float64 and are never changed in place: `book` returns a new one.
"""

import math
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
    problem: Problem
    reward: Tensor  # [B]
    count: Tensor  # [B, U] places in use, at most the capacity

    @classmethod
    @abstractmethod
    def empty(cls, problem: Problem, episodes: int) -> Self: ...

    @abstractmethod
    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation: ...

    @abstractmethod
    def book(self, seen: Observation, move: Tensor) -> Self:
        """The ledger after an allowed `move` [B]."""

    def tensors(self) -> dict[str, Tensor]:
        return {"reward": self.reward, "count": self.count}

    def select(self, episodes: Tensor) -> Self:
        return type(self)(self.problem, *(x.index_select(0, episodes) for x in self.tensors().values()))


class NoDisposal(Ledger):
    """An item takes at most its capacity, and keeps what it takes."""

    @classmethod
    def empty(cls, problem: Problem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        return cls(problem, zeros(episodes), zeros(episodes, problem.n_items))

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        gains = weights * (self.count < self.problem.capacity)
        return Observation(t, weights, gains.bool(), gains, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), self.count + chosen)


@dataclass(slots=True, eq=False)
class FreeDisposal(Ledger):
    """An item takes any number of arrivals; only its heaviest `capacity` count. With capacity 0 it takes none."""

    # [B, U, C] the weights that count, ascending and zero-padded. C grows with use, up to the largest
    # capacity, so an unlimited item costs only what it holds.
    top: Tensor

    @classmethod
    def empty(cls, problem: Problem, episodes: int) -> Self:
        zeros = problem.capacity.new_zeros
        shape = (episodes, problem.n_items)
        return cls(problem, zeros(episodes), zeros(shape), zeros(*shape, 1))

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        first_place = (self.top.shape[2] - self.problem.capacity.clamp(min=1)).relu().long()
        lightest, allowed = (
            self.top[:, self.problem.indices, first_place],
            weights.bool() & self.problem.capacity.bool(),
        )
        return Observation(t, weights, allowed, (weights - lightest).relu() * allowed, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        count = torch.minimum(self.count + chosen, self.problem.capacity)
        top = self.with_weights(self.top, seen.weights * chosen)
        if top.shape[2] < self.problem.max_capacity and count.max() >= top.shape[2]:
            top = pad(top, (1, 0))
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), count, top)

    def tensors(self) -> dict[str, Tensor]:
        return {"reward": self.reward, "count": self.count, "top": self.top}

    def with_weights(self, top: Tensor, weights: Tensor) -> Tensor:
        """Each sorted list with one more weight [B, U] in it and its lightest dropped."""
        next_up = pad(top[:, :, 1:], (0, 1), value=math.inf)
        place = torch.arange(top.shape[2], 0, -1, device=top.device)
        return weights.unsqueeze(2).clamp(top, next_up) * (place <= self.problem.capacity.unsqueeze(1))


class Budget(NoDisposal):
    """An item's capacity is money, and `count` is what it has spent. Its last weight counts as far as it can pay."""

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        gains = weights.minimum(self.problem.capacity - self.count)
        return Observation(t, weights, gains.bool(), gains, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        spent = (self.count + seen.weights * chosen).minimum(self.problem.capacity)
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), spent)


LEDGERS: dict[str, type[Ledger]] = {"none": NoDisposal, "free": FreeDisposal, "budget": Budget}
