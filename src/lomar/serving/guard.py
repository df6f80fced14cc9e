"""The switching rule for one episode, with any advice and any expert."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import torch
from torch import Tensor

from lomar.engines.tensor.rollout import book_expert
from lomar.engines.tensor.switch import weigh
from lomar.errors import refuse
from lomar.matching import LEDGERS, SKIP, Observation, Problem, Switch, Verdict
from lomar.serving.arrivals import ArrivalReader, Move, Weights


@dataclass(frozen=True)
class Decision:
    item: int | None  # None is a skip
    # Who decided: the advice was safe; or it was not, and we did as the expert; or its item was full for us.
    source: Literal["policy", "expert", "skip"]
    gain: float
    margin: float  # the reward to spare after this decision, on the worst possible future
    name: str | None = None  # the item's

    @classmethod
    def of(cls, seen: Observation, verdict: Verdict, move: Tensor, followed: Tensor, expert: Tensor) -> Self:
        """The decision in a batch of one episode."""
        item = int(move)
        source: Any = "policy" if followed else "expert" if item == int(expert) else "skip"
        margin = float(verdict.margins[0, item + 1])
        if item == SKIP:
            return cls(None, source, 0.0, margin)
        return cls(item, source, float(seen.gains[0, item]), margin, seen.problem.name(item))


class Guard:
    """Follows advice only while `reward >= rho * expert_reward - slack` is certain on every future.

    `capacity` has a value for each item. `w_max` bounds each item's weights: one value, or one for each.
    Over several episodes, `bank` adds to the slack: it begins at `credit`, and then holds what the last episode earned
    above its floor, up to `carry`.
    """

    def __init__(
        self,
        capacity: Sequence[int],
        w_max: Sequence[float] | float = math.inf,
        rho: float = 0.8,
        slack: float = 0.0,
        disposal: str = "none",
        carry: float = 0.0,
        credit: float = 0.0,
    ) -> None:
        if not hasattr(capacity, "__len__") or not len(capacity):
            refuse("capacity", capacity, "a number for each item, and at least one item")
        self.problem = self._usual = Problem.of(len(capacity), capacity, w_max, budgets=disposal == "budget")
        self.switch = Switch(rho, slack, disposal, carry, credit)
        self._read = ArrivalReader(self.problem)
        self._begin(self.switch.credit)

    def reset(self, capacity: Any = None) -> None:
        """Begin the next episode. It has the given `capacity`, or else that with which the guard was made."""
        self.problem = self._usual if capacity is None else self._usual.with_capacity(capacity)
        self._begin(self.switch.next_bank(self.bank, self.reward, self.expert_reward))

    def _begin(self, bank: float) -> None:
        self.bank, self.arrivals = bank, 0
        self._ours = self._theirs = LEDGERS[self.switch.disposal].empty(self.problem, 1)

    @property
    def reward(self) -> float:
        return float(self._ours.reward)

    @property
    def expert_reward(self) -> float:
        return float(self._theirs.reward)

    @property
    def floor(self) -> float:
        """The promise: `reward` is never below this."""
        return self.switch.floor(self.expert_reward, self.bank)

    @torch.inference_mode()
    def step(self, weights: Weights, advice: Move, expert: Move) -> Decision:
        """Decide one arrival. A bad weight or an impossible expert move raises and changes nothing."""
        row = torch.from_numpy(self._read.offer(weights).dense(self.problem.n_items)).unsqueeze(0)
        moves = [[self._read.move("advice", advice)], [self._read.move("expert", expert)]]
        advised, expert_move = torch.tensor(moves, device="cpu")
        theirs = book_expert(self._theirs.observe(self.arrivals, row), expert_move)
        seen = self._ours.observe(self.arrivals, row)
        verdict = weigh(self.switch, seen, theirs.ledger, theirs.move, self.bank)
        move, followed = verdict.decide(advised)
        self._ours, self._theirs, self.arrivals = (
            self._ours.book(seen, move),
            theirs.ledger,
            self.arrivals + 1,
        )
        return Decision.of(seen, verdict, move, followed, theirs.move)
