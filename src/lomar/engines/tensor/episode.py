"""An `Episode` on the tensor engine. An arrival costs in proportion to the number of items."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lomar.engines.tensor.rollout import Side, Turn, book_expert, play
from lomar.experts import Expert
from lomar.matching import SKIP, ArrivalEdges, Decision, Problem, Promise, with_tensors
from lomar.matching.decision import AdviceOutcomes
from lomar.modes import mode_of
from lomar.policies import History, Policy


class TensorEpisode:
    def __init__(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> None:
        self._usual = with_tensors(problem)
        self._promise = promise
        self._policy = policy and policy.exact()
        self._expert = expert
        self.expert_move = SKIP

    @property
    def reward(self) -> float:
        return float(self._player.ledger.reward)

    @property
    def expert_reward(self) -> float:
        return float(self._theirs.reward)

    @property
    def capacity(self) -> np.ndarray:
        return self._problem.capacity.numpy()

    def begin(self, number: int, bank: float) -> None:
        self._problem = problem = replace(self._usual, capacity=self._usual.capacity.clone())
        ids = torch.tensor([number], device="cpu")
        self._memory = problem.capacity.new_zeros(1, 0) if self._expert is None else self._expert.start(problem, ids)
        self._player = Side.start(self._promise, problem, 1, bank)
        self._theirs = self._player.ledger
        self.arrivals = 0

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        room = self._problem.capacity - (self._theirs if theirs else self._player.ledger).count[0]
        return (room if mode_of(self._problem).money else room.long()).numpy()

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
        self._player = turn.player
        self._theirs = turn.expert.ledger
        self.expert_move = int(turn.expert.move)
        self.arrivals = turn.player.t
        return _decision_of(turn)

    def _turn(
        self, arrival: ArrivalEdges, progress: float, expert_move: int | None, advice: int | None, bar: float
    ) -> tuple[Turn, Tensor]:
        """Also return the expert's memory after it."""
        weights = torch.from_numpy(arrival.dense(self._problem.n_items)).unsqueeze(0)
        seen = self._theirs.observe(self.arrivals, weights, weights.new_tensor([progress]))
        memory = self._memory if self._expert is None else self._expert.remember(seen, self._memory)
        if expert_move is None:
            assert self._expert is not None
            move = self._expert.move(seen, memory)
        else:
            move = torch.tensor([expert_move], device="cpu")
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
        return {"arrivals": self.arrivals} | {
            group: {name: [list(x.shape), x.flatten().tolist()] for name, x in tensors.items()}
            for group, tensors in groups.items()
        }

    def restore(self, saved: dict[str, Any]) -> None:
        def tensors(group: str) -> dict[str, Tensor]:
            return {
                name: torch.tensor(values, dtype=torch.float64, device="cpu").view(shape)
                for name, (shape, values) in saved[group].items()
            }

        ours, theirs = (type(self._theirs)(self._problem, **tensors(group)) for group in ("ledger", "expert"))
        history = History(**tensors("history"))
        bank = self._player.bank
        self._player = Side(saved["arrivals"], ours, history, bank, tensors("memory").get("ours"))
        self._theirs = theirs
        self._memory = tensors("memory")["memory"]
        self.arrivals = saved["arrivals"]


def _decision_of(turn: Turn) -> Decision:
    """In a batch of one episode."""
    item = int(turn.move)
    source = "policy" if turn.followed else "expert" if item == int(turn.expert.move) else "skip"
    margin = float(turn.verdict.margins[0, item + 1])
    if item == SKIP:
        return Decision(None, source, 0.0, margin)
    return Decision(item, source, float(turn.seen.gains[0, item]), margin, turn.seen.problem.name(item))
