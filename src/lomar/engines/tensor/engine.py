"""The tensor engine as an `Engine`: playing, and carrying what training episodes teach back through the network."""

import copy
import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lomar.engines.base import Engine, Estimate, Step, advantage_of
from lomar.engines.episode import Episode
from lomar.engines.recording import Take
from lomar.engines.tensor.episode import TensorEpisode
from lomar.engines.tensor.gradient import Trace, pull_by_returns
from lomar.engines.tensor.recording import take_of
from lomar.engines.tensor.rollout import Exploration, expert_turns, noted, rollout
from lomar.errors import InputError
from lomar.experts import Expert
from lomar.matching import Instances, Problem, Promise
from lomar.modes import optimum
from lomar.policies import Policy

# Rough costs of the tensor engine on one core, in seconds: for an arrival of a batch, and for each weight in it.
ARRIVAL_COST = 1e-3
CELL_COST = 1e-6
HOURS = 2 * 3600.0

log = logging.getLogger(__name__)
CELLS_AT_ONCE = 4_000_000  # episodes x arrivals x items rolled out together, which bounds a step's memory
ROWS_AT_ONCE = 4096  # rows in one backward pass: small enough for a CPU's cache
NEGLIGIBLE = 1e-6  # a row that pulls this little against the strongest is below float32's resolution


@dataclass(frozen=True)
class TensorEngine(Engine):
    name = "tensor"
    dense = True
    tried = 20

    device: torch.device = field(default=torch.device("cpu"))
    reason: str = ""  # why `auto` took it
    built_in: bool = False  # the reason is a built-in part that has no compiled form

    def describe(self) -> str:
        return super().describe() + (f", as {self.reason}" if self.reason else "")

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
        """Roll out `episodes` episodes, shared evenly among `instances`, a bounded number at a time."""
        policy = step.policy
        tail = step.objective.tail
        exploration = Exploration(torch.Generator(policy.unit.device).manual_seed(seed), step.temperature)
        repeats = torch.arange(episodes, device=instances.ids.device) % len(instances)
        at_once = max(1, CELLS_AT_ONCE * len(instances) // (instances.weights[0].numel() * episodes))

        def estimate(first: int) -> Estimate:
            part = instances[first : first + at_once]
            played = repeats[(repeats >= first) & (repeats < first + at_once)] - first
            trace = Trace.of(rollout(policy, step.expert, step.promise, part, played, exploration, sharing=True))
            outcomes = (values.cpu().numpy() for values in (played, trace.reward, trace.expert_reward))
            gained = advantage_of(tail, optimum(part) if tail else None, *outcomes)
            advantage = trace.reward.new_tensor(gained) / policy.unit
            pull, entropy, choices = pull_by_returns(trace, advantage, exploration, step.entropy_bonus)
            return Estimate(backward(policy, trace.rows, pull), float(trace.reward.sum()), float(entropy), choices)

        first, *others = map(estimate, range(0, len(instances), at_once))
        return sum(others, first)

    def _record(self, step: Step, instances: Instances, episodes: int, seed: int) -> list[Take]:
        return [take_of(step, instances, episodes, seed)]

    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        episodes, arrivals, _ = instances.weights.shape
        turns = noted(rollout(policy.exact(), expert, promise, instances) if policy else (), episodes, arrivals)
        if policy is None:
            with torch.inference_mode():
                for t, own in enumerate(expert_turns(expert, promise, instances)):
                    turns["expert_reward"][:, t] = own.ledger.reward.cpu().numpy()
        turns["expert_gain"] = np.diff(turns["expert_reward"], prepend=0)
        return turns.ravel(), np.full(len(turns), turns.shape[1])


def tensor_seconds(batches: float, episodes: float, arrivals: int, n_items: int) -> float:
    """An estimate, for `episodes` in all."""
    return arrivals * (batches * ARRIVAL_COST + episodes * n_items * CELL_COST)


def backward(policy: Policy, rows: Tensor, pull: Tensor) -> list[Tensor]:
    """Carry the gradient at the logits, `pull` [N], through the network to its parameters."""
    parameters = list(policy.parameters())
    gradient = [torch.zeros_like(parameter) for parameter in parameters]
    learning = [index for index, parameter in enumerate(parameters) if parameter.requires_grad]
    if not len(pull):
        return gradient
    torch.clear_autocast_cache()  # weights cast during the rollout carry no gradient
    strength = pull.abs()
    matters = ~(strength <= NEGLIGIBLE * strength.max())  # written so that NaN gets through, to be reported
    for some in matters.nonzero().squeeze(1).split(ROWS_AT_ONCE):
        logits = policy(rows.index_select(0, some))
        inputs = [parameters[index] for index in learning]
        parts = torch.autograd.grad(logits, inputs, pull[some].to(logits.dtype), materialize_grads=True)
        for index, part in zip(learning, parts, strict=True):
            gradient[index] += part
    return gradient
