"""The tensor engine as an `Engine`."""

import copy
import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from lomar.engines.base import TURN, Engine, Episode
from lomar.engines.estimate import Estimate, Step
from lomar.engines.tensor.episode import TensorEpisode
from lomar.engines.tensor.learning import estimate_on_tensors
from lomar.engines.tensor.rollout import expert_turns, rollout
from lomar.errors import InputError
from lomar.experts.base import Expert
from lomar.matching import Instances, Problem, Promise
from lomar.policies.base import Policy

# Rough costs of the tensor engine on one core, in seconds: for an arrival of a batch, and for each weight in it.
ARRIVAL_COST, CELL_COST = 1e-3, 1e-6
HOURS = 2 * 3600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TensorEngine(Engine):
    name, dense, tried = "tensor", True, 20

    device: torch.device = field(default=torch.device("cpu"))
    reason: str = ""  # why `auto` took it
    built_in: bool = False  # the reason is a built-in part that has no compiled form

    def describe(self) -> str:
        return f"{super().describe()}{f', as {self.reason}' if self.reason else ''}"

    def check_time(self, batches: float, episodes: float, arrivals: int, n_items: int) -> None:
        if (seconds := tensor_seconds(batches, episodes, arrivals, n_items)) < HOURS:
            return
        slow = f"the tensor engine would take about {seconds / 3600:,.0f} hours on one core at this size"
        if self.built_in:
            raise InputError(f"{self.reason}, and {slow}: choose another, or set engine=tensor to go ahead.")
        log.warning("Its time grows with items x arrivals, so %s.", slow)

    def placed(self, instances: Instances, device: torch.device | None = None) -> Instances:
        return instances.to(device or self.device)

    def ready(self, player: Any) -> Any:
        return (player.exact() if isinstance(player, Policy) else copy.deepcopy(player)).to(self.device)

    def episode(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> Episode:
        return TensorEpisode(problem, promise, policy, expert)

    def _estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
        return estimate_on_tensors(step, instances, episodes, seed)

    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        turns = np.zeros(instances.weights.shape[:2], TURN)
        if policy is None:
            with torch.inference_mode():
                for t, own in enumerate(expert_turns(expert, promise, instances)):
                    turns["expert_reward"][:, t] = own.ledger.reward.cpu().numpy()
        for t, turn in enumerate(rollout(policy.exact(), expert, promise, instances) if policy else ()):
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


def tensor_seconds(batches: float, episodes: float, arrivals: int, n_items: int) -> float:
    """About how long the tensor engine takes to play `episodes` in all."""
    return arrivals * (batches * ARRIVAL_COST + episodes * n_items * CELL_COST)
