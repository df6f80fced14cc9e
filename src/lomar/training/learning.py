"""From a batch of instances to a loss, by whichever way the policy and the objective allow."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from lomar.engines import Engine, Step
from lomar.engines.recording import Recording
from lomar.engines.tensor.recording import seeded
from lomar.errors import InputError
from lomar.model import on_cpu, restore
from lomar.objectives import Objective, Reinforce
from lomar.training.datamodule import Batch


@dataclass(frozen=True)
class Lesson:
    """A loss, and sums over the episodes behind it."""

    loss: Tensor
    reward: float
    entropy: float
    choices: int


class Learning:
    """It keeps the episodes that an objective reuses, and what it takes to play them again after a resume."""

    def __init__(self, behaviour: dict[str, Any] | None = None) -> None:
        self.behaviour = behaviour or {}  # the weights and the temperature with which those were played
        self._kept: dict[int, Recording] = {}  # by their part of an accumulated batch

    def lesson(self, engine: Engine, objective: Objective, step: Step, batch: Batch) -> Lesson:
        if type(objective) is Reinforce and step.policy.is_plain:
            return _estimated(engine, step, batch)
        recording = self._recording(engine, objective, step, batch)
        rollout = recording.rollout(step.policy, step.progress, as_played=not batch.reused)
        loss = objective.loss(rollout)
        if not (isinstance(loss, Tensor) and loss.numel() == 1 and loss.requires_grad):
            if rollout.log_prob.requires_grad:
                name = type(objective).__name__
                raise InputError(f"{name}.loss must give one number that depends on rollout.log_prob, with autograd.")
            loss = rollout.log_prob.sum()  # the batch held no choice
        entropy = rollout.entropy.sum()
        loss = loss.squeeze() - step.entropy_bonus * entropy / batch.episodes
        # Reaching every parameter, this rank takes part in DDP's exchange whatever its batch held.
        loss = loss + sum(0 * own.sum() for own in (*step.policy.parameters(), *objective.parameters()))
        return Lesson(loss, recording.reward, float(entropy.detach()), int(rollout.choice.sum()))

    def _recording(self, engine: Engine, objective: Objective, step: Step, batch: Batch) -> Recording:
        if objective.reuse == 1:
            return engine.record(step, batch.instances, batch.episodes, batch.seed)
        if not batch.reused and not batch.part:
            self._kept = {}
            self.behaviour = {"weights": on_cpu(step.policy.state_dict()), "temperature": step.temperature}
        if batch.part not in self._kept:
            step = self._as_it_was(step) if batch.reused and self.behaviour else step
            self._kept[batch.part] = engine.record(step, batch.instances, batch.episodes, batch.seed)
        return self._kept[batch.part]

    def _as_it_was(self, step: Step) -> Step:
        policy = copy.deepcopy(step.policy)
        restore(policy, self.behaviour["weights"])
        return replace(step, policy=policy, temperature=self.behaviour["temperature"])

    def __getstate__(self) -> dict[str, Any]:
        return {"behaviour": self.behaviour, "_kept": {}}


def _estimated(engine: Engine, step: Step, batch: Batch) -> Lesson:
    """The engine finds the gradient by itself. The loss is one that has this gradient, and reaches every parameter."""
    with seeded(batch.seed, step.policy.unit.device):
        estimate = engine.estimate(step, batch.instances, batch.episodes, batch.seed)
    pairs = zip(step.policy.parameters(), estimate.gradient, strict=True)
    loss = -torch.stack([(parameter * gradient).sum() for parameter, gradient in pairs]).sum() / batch.episodes
    return Lesson(loss, estimate.reward, estimate.entropy, estimate.choices)
