"""A served episode on the compiled engine whose expert is a user's PyTorch module."""

from dataclasses import replace
from typing import Any

import torch

from lomar.engines.compiled.episode import CompiledEpisode
from lomar.experts import Expert
from lomar.experts.guest import guests_ledger
from lomar.matching import ArrivalEdges, Decision, Problem, Promise, with_tensors
from lomar.matching.fields import TIME
from lomar.matching.observation import observed
from lomar.matching.players import Player


class HostingEpisode(CompiledEpisode):
    """The expert is shown its own ledger as tensors, and its move is handed to the engine."""

    def __init__(self, problem: Problem, promise: Promise, policy: Player | None, expert: Expert) -> None:
        super().__init__(problem, promise, policy, None)
        self._guest = expert

    def begin(self, number: int, bank: float) -> None:
        super().begin(number, bank)
        self._memory = self._guest.start(with_tensors(self._problem), torch.tensor([number], device="cpu"))

    @torch.inference_mode()
    def step(
        self,
        arrival: ArrivalEdges,
        progress: float,
        expert_move: int | None,
        advice: int | None = None,
        bar: float = 0.0,
    ) -> Decision:
        problem = with_tensors(replace(self._problem, capacity=self.capacity.copy()))
        ledger = guests_ledger(problem, self._promise.disposal, 1)
        room = self.room(range(problem.n_items), arrival.fields.get(TIME.name, 0.0), theirs=True)
        ledger.count[0] = problem.capacity - torch.from_numpy(room)
        ledger.reward[0] = self.expert_reward
        seen = observed(ledger, self.arrivals, arrival, progress)
        memory = self._guest.remember(seen, self._memory)
        if expert_move is None:
            expert_move = int(seen.serving(self._guest.move(seen, memory)))
        decision = super().step(arrival, progress, expert_move, advice, bar)
        self._memory = memory
        return decision

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"guest": [list(self._memory.shape), self._memory.flatten().tolist()]}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        shape, values = saved["guest"]
        self._memory = torch.tensor(values, dtype=torch.float64, device="cpu").view(shape)
