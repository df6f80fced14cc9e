"""What experts and policies have in common, and what one sees of an arrival on the tensor engine."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lomar.errors import InputError
from lomar.matching.arrival import SKIP
from lomar.matching.decision import ArrivalEdges, refuse_expert_move
from lomar.matching.fields import DURATION, HINT, MUST, ON_ARRIVAL, PREFERENCE, TIME, Field
from lomar.matching.players import Fitted, Player
from lomar.matching.promise import DISPOSAL_MODES
from lomar.matching.tensor_problem import TensorProblem


@dataclass(slots=True, eq=False)
class Observation:
    t: int  # arrivals before this one
    weights: Tensor  # [B, U]
    allowed: Tensor  # [B, U] the item has an edge and can take the arrival
    gains: Tensor  # [B, U] the rise in reward if it does; 0 where not allowed
    ledger: "Ledger"  # before this arrival
    by_clock: Tensor | None = None  # [B] the progress that the arrival's time shows; NaN if it has none
    fields: Mapping[str, Tensor] = field(default_factory=dict)  # the optional ones that it came with: [B, U] or [B]

    @property
    def problem(self) -> TensorProblem:
        return self.ledger.problem

    @property
    def preferences(self) -> Tensor:
        """[B, U] of the user's own rule; 0 where none was given."""
        return self._field(PREFERENCE)

    @property
    def hints(self) -> Tensor:
        """[B, U] the predictions that came with the edges; 0 where none was given."""
        return self._field(HINT)

    @property
    def durations(self) -> Tensor:
        """[B, U] as planned; infinite unless places come back."""
        return self._field(DURATION)

    @property
    def time(self) -> Tensor:
        """[B] where places come back; else 0."""
        return self._field(TIME)

    @property
    def must(self) -> Tensor:
        """[B] whether the request must be served."""
        return self._field(MUST).bool()

    def serving(self, move: Tensor) -> Tensor:
        """The moves [B], with the heaviest item that has room in place of a skip where the request must be served."""
        if MUST.name not in self.fields:
            return move
        return torch.where(self.must & (move == SKIP), best_move(self.weights * self.allowed), move)

    def _field(self, own: Field) -> Tensor:
        if own.name in self.fields:
            return self.fields[own.name]
        return torch.full_like(self.weights if own.owner == "edge" else self.ledger.reward, own.default)

    def progress(self, user: str) -> Tensor:
        """[B] the share of the episode that has passed: by the clock, or else by counting, which may exceed 1."""
        counted = (self.t + 1) / self.problem.horizon(user)
        if self.by_clock is None:
            return torch.full_like(self.ledger.reward, counted)
        return self.by_clock.nan_to_num(counted)

    def chosen(self, move: Tensor) -> Tensor:
        """The moves [B] as a mask [B, U], with an empty row for a skip."""
        return move.unsqueeze(1) == self.problem.indices

    def check_expert(self, move: Tensor) -> None:
        """The promise rests on the expert's moves [B] being possible."""
        possible = self.can_play(move) | (move == SKIP)
        if not possible.all():
            refuse_expert_move(int(move[~possible][0]), self.t)

    def can_play(self, move: Tensor) -> Tensor:
        """[B] whether each move is an item that can take the arrival."""
        return (self.chosen(move) & self.allowed).any(1)


def best_move(scores: Tensor) -> Tensor:
    """The item with the largest positive score [B, U], else skip. Ties go to the lowest index."""
    return pad(scores, (1, 0)).argmax(1) - 1


@dataclass(slots=True, eq=False)
class Ledger(ABC):
    """What one player has matched so far, in float64. Each mode has its own. It is never changed in place."""

    problem: TensorProblem
    reward: Tensor  # [B]
    count: Tensor  # [B, U] places in use, at most the capacity

    @classmethod
    def empty(cls, problem: TensorProblem, episodes: int) -> Self:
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


def observed(ledger: Ledger, t: int, arrival: ArrivalEdges, progress: float) -> Observation:
    """A served arrival, as a batch of one."""
    n_items = ledger.problem.n_items
    weights = torch.from_numpy(arrival.dense(n_items)).unsqueeze(0)
    seen = ledger.observe(t, weights, weights.new_tensor([progress]))
    fields = {}
    for name, value in arrival.fields.items():
        own = ON_ARRIVAL[name]
        fields[name] = weights.new_tensor(arrival.dense(n_items, own) if own.owner == "edge" else value).unsqueeze(0)
    seen.fields = fields
    return seen


@dataclass(slots=True, eq=False)
class Verdict:
    """The guard's answer to every advice that one arrival could get."""

    margins: Tensor  # [B, 1 + U] after a skip, then after each item; -inf if the item cannot take it
    fallback: Tensor  # [B] the expert's move if we can still make it, else skip
    must: Tensor | None = None  # [B] where the request must be served, if any must

    def margin(self, move: Tensor) -> Tensor:
        return self.margins.gather(1, (move + 1).unsqueeze(1)).squeeze(1)

    def decide(self, advice: Tensor, bar: Tensor | float = 0.0) -> tuple[Tensor, Tensor]:
        """The move [B], and whether it follows the advice [B].

        A `bar` of 0 keeps the promise. Training draws it from a logistic distribution of scale t, and so
        follows with probability sigmoid(margin / t): the soft switch.
        """
        followed = self.margin(advice) >= bar
        fallback = self.fallback
        if self.must is not None:
            fallback = torch.where(self.must & (fallback == SKIP), advice, fallback)
        return torch.where(followed, advice, fallback), followed


class Contestant(nn.Module, Player):
    """An expert or a policy as a PyTorch module."""

    disposal_modes: tuple[str, ...] = DISPOSAL_MODES  # in which it makes sense
    fitted_as: ClassVar[type[Fitted]]  # its compiled form. Only built-in classes have one

    @property
    def has_compiled_form(self) -> bool:  # type: ignore[override]
        """A subclass may have changed the rule, so it does not inherit its parent's."""
        return "fitted_as" in vars(type(self))

    def fitted(self) -> Any:
        """On the CPU, the record shares its memory with the module."""
        arrays = {name: values.cpu().numpy() for name, values in self.state_dict().items()}
        return self.fitted_as.of(arrays, vars(self))

    def keep(self, fitted: Fitted) -> None:
        """Take the arrays of a record as its buffers."""
        for name, values in fitted.arrays().items():
            owner, _, buffer = name.rpartition(".")
            module = self.get_submodule(owner)
            setattr(module, buffer, torch.from_numpy(values).to(getattr(module, buffer).device))

    def for_items(self, items: np.ndarray) -> Self:
        other = copy.deepcopy(self)
        other.take_items(torch.from_numpy(items))
        return other

    def check_disposal(self, disposal: str) -> None:
        """`disposal` is the name of a mode."""
        if disposal in self.disposal_modes and (disposal != "bundles" or self.has_compiled_form):
            return
        if disposal == "bundles":
            raise InputError(
                f"{type(self).__name__} does not go with bundles: use policy=bid_prices, with an expert such as "
                "greedy, preference, prices, dual_descent, resolve or best."
            )
        if disposal not in DISPOSAL_MODES:
            raise InputError(
                f"{type(self).__name__} does not go with places that come back: use policy=bid_prices, with an expert "
                "such as greedy, preference, time_prices, load_prices, best or one of your own."
            )
        needed = " or ".join(f"disposal={name}" for name in self.disposal_modes if name in DISPOSAL_MODES)
        raise InputError(f"{type(self).__name__} does not go with disposal={disposal}, but {needed or 'durations'}.")

    def take_items(self, items: Tensor) -> None:
        """From now on, item u has the statistics that `items[u]` had. Only needed with `uses_item_statistics`."""
        raise InputError(f"{type(self).__name__} cannot take other items than its own: it has no method take_items.")
