"""An `Episode` on the tensor engine. An arrival costs in proportion to the number of items."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from lomar.engines.tensor.rollout import Side, Turn, book_expert, play
from lomar.engines.tensor.taking_back import Standing, without
from lomar.experts import Expert
from lomar.matching import SKIP, ArrivalEdges, Decision, Ledger, Observation, Problem, Promise, with_tensors
from lomar.matching.arrival import Match
from lomar.matching.decision import AdviceOutcomes, explained
from lomar.matching.observation import observed
from lomar.matching.shortfall import shortfall_at
from lomar.modes import mode_of
from lomar.modes.ledgers import FreeDisposal
from lomar.policies import History, Policy


class TensorEpisode:
    def __init__(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> None:
        self._usual = with_tensors(problem)
        self._promise = promise
        self._policy = policy and policy.exact()
        self._expert = expert
        self.expert_move = SKIP
        self.expert_gain = 0.0

    @property
    def reward(self) -> float:
        return float(self._player.ledger.reward)

    @property
    def expert_reward(self) -> float:
        return float(self._theirs.reward)

    @property
    def shortfall(self) -> float:
        return self._player.shortfall

    @property
    def capacity(self) -> np.ndarray:
        return self._problem.capacity.numpy()

    def begin(self, number: int, bank: float) -> None:
        self._problem = problem = replace(self._usual, capacity=self._usual.capacity.clone())
        ids = torch.tensor([number], device="cpu")
        self._memory = problem.capacity.new_zeros(1, 0) if self._expert is None else self._expert.start(problem, ids)
        self._player = Side.start(self._promise, problem, 1, bank)
        self._theirs = self._player.ledger
        self._standing: Standing | None = None
        self.arrivals = 0
        self.reassess()

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        room = self._problem.capacity - (self._theirs if theirs else self._player.ledger).count[0]
        return (room if mode_of(self._problem).money else room.long()).numpy()

    def can_take(self, item: int, time: float, theirs: bool) -> bool:
        return bool(self._seen_with(item, 1.0, theirs).allowed[0, item])

    def space(self, edges: int) -> ArrivalEdges:
        return ArrivalEdges.empty(edges)

    @torch.inference_mode()
    def preview(self, arrival: ArrivalEdges, progress: float) -> AdviceOutcomes:
        turn, _ = self._turn(arrival, progress, None, SKIP, 0.0)
        figures = (
            turn.seen.gains,
            turn.verdict.margins,
            turn.seen.allowed,
            turn.seen.ledger.count,
            turn.expert.ledger.count,
        )
        return AdviceOutcomes(*(values[0].numpy() for values in figures))

    @torch.inference_mode()
    def step(
        self,
        arrival: ArrivalEdges,
        progress: float,
        expert_move: int | None,
        advice: int | None = None,
        bar: float = 0.0,
    ) -> Decision:
        turn, self._memory = self._turn(arrival, progress, expert_move, advice, bar)
        item = int(turn.move)
        self.expert_move = int(turn.expert.move)
        self.expert_gain = self._gain_of(self.expert_move, turn.seen.weights[0, self.expert_move].item(), theirs=True)
        for theirs, move in enumerate((item, self.expert_move)):
            if self._standing and move != SKIP:
                self._standing.add(bool(theirs), move, turn.seen.weights[0, move].item())
        self._player = turn.player
        self._theirs = turn.expert.ledger
        self.arrivals = turn.player.t

        margin = float(turn.verdict.margin(turn.move))
        must = bool(turn.seen.must)
        if (shortfall := self.shortfall) or must:
            margin = self.reassess()
            self._player.shortfall = self.shortfall if must else min(self.shortfall, shortfall)
        choice = bool(turn.seen.gains.any())
        source, reason = explained(item, self.expert_move, bool(turn.followed), choice, len(arrival.items), must)
        if item == SKIP:
            return Decision(None, source, 0.0, margin, None, reason)
        return Decision(item, source, float(turn.seen.gains[0, item]), margin, self._problem.name(item), reason)

    def fork(self) -> Self:
        other = copy.copy(self)  # ledgers are never changed in place
        other._standing = copy.deepcopy(self._standing)
        return other

    def expect_events(self) -> None:
        if isinstance(self._theirs, FreeDisposal) and not self._standing:
            self._standing = Standing.on(self._player.ledger, self._theirs)

    def enter(self, item: int, weight: float, end: float, theirs: bool) -> Match:
        seen = self._seen_with(item, weight, theirs)
        if self._standing:
            self._standing.add(theirs, item, weight)
        self._replace_ledger(seen.ledger.book(seen, torch.tensor([item], device="cpu")), theirs)
        return Match(item, weight, float(seen.gains[0, item]), end)

    def withdraw(self, match: Match, theirs: bool) -> None:
        ledger = self._theirs if theirs else self._player.ledger
        left = self._standing.without(theirs, match) if self._standing else []
        self._replace_ledger(without(ledger, match, left), theirs)

    def reassess(self) -> float:
        ours = self._player.ledger
        rho = self._promise.rho
        hedge, _ = ours.hedge(self._theirs, torch.zeros_like(ours.count))
        owed = rho * (self.expert_reward + float(hedge)) if rho else 0.0
        margin = self.reward - owed + (self._promise.slack + float(self._player.bank))
        self._player = replace(self._player, shortfall=shortfall_at(margin, owed))
        return margin

    def set_capacity(self, capacity: np.ndarray) -> None:
        self._problem = replace(self._problem, capacity=torch.tensor(capacity, device="cpu"))
        self._theirs = replace(self._theirs, problem=self._problem)
        self._player = replace(self._player, ledger=replace(self._player.ledger, problem=self._problem))

    def _seen_with(self, item: int, weight: float, theirs: bool) -> Observation:
        """An arrival that has this one edge."""
        weights = torch.zeros_like(self._theirs.count)
        weights[0, item] = weight
        return (self._theirs if theirs else self._player.ledger).observe(self.arrivals, weights)

    def _gain_of(self, move: int, weight: float, theirs: bool) -> float:
        return 0.0 if move == SKIP else float(self._seen_with(move, weight, theirs).gains[0, move])

    def _replace_ledger(self, ledger: Ledger, theirs: bool) -> None:
        if theirs:
            self._theirs = ledger
        else:
            self._player = replace(self._player, ledger=ledger)
        self.reassess()

    def _turn(
        self, arrival: ArrivalEdges, progress: float, expert_move: int | None, advice: int | None, bar: float
    ) -> tuple[Turn, Tensor]:
        """Also return the expert's memory after it."""
        seen = observed(self._theirs, self.arrivals, arrival, progress)
        memory = self._memory if self._expert is None else self._expert.remember(seen, self._memory)
        if expert_move is None:
            assert self._expert is not None
            move = seen.serving(self._expert.move(seen, memory))
        else:
            move = torch.tensor([expert_move], device="cpu")
        if (
            advice is not None
            and advice != SKIP
            and (arrival.edge_to(advice) is None or not self.can_take(advice, 0.0, False))
        ):
            advice = SKIP
            bar = math.nan  # no margin reaches that
        given = None if advice is None else (torch.tensor([advice], device="cpu"), bar)
        return play(self._policy, self._promise, self._player, book_expert(seen, move), given=given), memory

    def saved(self) -> dict[str, Any]:
        history = self._player.history
        ours = self._player.memory
        groups = {
            "ledger": self._player.ledger.tensors(),
            "history": {"edges": history.edges, "matches": history.matches},
            "expert": self._theirs.tensors(),
            "memory": {"memory": self._memory} | ({} if ours is None else {"ours": ours}),
        }
        events = {"shortfall": [self.shortfall], "standing": self._standing and self._standing.weights}
        return (
            {"arrivals": self.arrivals}
            | events
            | {
                group: {name: [list(x.shape), x.flatten().tolist()] for name, x in tensors.items()}
                for group, tensors in groups.items()
            }
        )

    def restore(self, saved: dict[str, Any]) -> None:
        def tensors(group: str) -> dict[str, Tensor]:
            return {
                name: torch.tensor(values, dtype=torch.float64, device="cpu").view(shape)
                for name, (shape, values) in saved[group].items()
            }

        ours, theirs = (type(self._theirs)(self._problem, **tensors(group)) for group in ("ledger", "expert"))
        history = History(**tensors("history"))
        bank = self._player.bank
        self._player = Side(
            saved["arrivals"], ours, history, bank, tensors("memory").get("ours"), *saved.get("shortfall", ())
        )
        self._standing = Standing(saved["standing"]) if saved.get("standing") else None
        self._theirs = theirs
        self._memory = tensors("memory")["memory"]
        self.arrivals = saved["arrivals"]
