"""What lomar asks of an engine, and what both share of the policy gradient (Algorithm 2)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from lomar.engines.episode import Episode
from lomar.engines.recording import Recording, Take
from lomar.experts import Expert
from lomar.machine.threads import Part, Result, in_threads
from lomar.matching import Contestant, Instances, Problem, Promise
from lomar.objectives.reinforce import EVEN_RATIO
from lomar.policies import Policy
from lomar.settings import ObjectiveSettings

AnyPlayer = TypeVar("AnyPlayer", bound=Contestant)


@dataclass(frozen=True)
class Step:
    """All that one step of training fixes, but for its instances."""

    objective: ObjectiveSettings
    policy: Policy
    expert: Expert
    promise: Promise
    temperature: float  # of the soft switch, in the weights' own unit
    progress: float = 0.0  # the share of the steps that is done

    @property
    def entropy_bonus(self) -> float:
        return self.objective.entropy * (1 - self.progress)


@dataclass(frozen=True)
class Estimate:
    """A gradient and the rollouts behind it, summed over episodes."""

    gradient: list[Tensor]  # of the objective, by parameter
    reward: float
    entropy: float
    choices: int  # arrivals on which the policy had a choice

    def __add__(self, other: "Estimate") -> "Estimate":
        gradient = [ours + theirs for ours, theirs in zip(self.gradient, other.gradient, strict=True)]
        totals = self.reward + other.reward, self.entropy + other.entropy, self.choices + other.choices
        return Estimate(gradient, *totals)


def advantage_of(
    tail: float, best: np.ndarray | None, repeats: np.ndarray, reward: np.ndarray, expert_reward: np.ndarray
) -> np.ndarray:
    """Each episode's lead over the others on its instance or, if alone, over the expert, as in `Reinforce`.

    `repeats` is the instance of each episode. With a `tail`, `best` is the optimum of each instance.
    """
    if best is not None:
        best = best.clip(min=1e-300)[repeats]
        reward, expert_reward = (
            -best / tail * np.exp(tail * (EVEN_RATIO - earned / best)) for earned in (reward, expert_reward)
        )
    others = np.bincount(repeats)[repeats] - 1
    baseline = (np.bincount(repeats, reward)[repeats] - reward) / others.clip(min=1)
    return reward - np.where(others > 0, baseline, expert_reward)


@dataclass(frozen=True)
class Engine(ABC):
    """It plays under the hard switch, estimates the policy's gradient, and serves."""

    name: ClassVar[str]
    dense: ClassVar[bool]  # its cost grows with items x arrivals, and it has no gradient by hindsight
    tried: ClassVar[int]  # episodes on which it can afford to try many settings

    def describe(self) -> str:
        return f"Engine: {self.name}"

    def check_time(self, batches: float, episodes: float, arrivals: int, n_items: int) -> None:  # noqa: B027
        """Refuse, or warn of, work that would take hours."""

    def turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        """A `TURN` for each arrival, one episode after another; and the episodes' lengths. A `policy` is optional."""
        parts = self.each(partial(self._turns, policy, expert, promise), instances.each_problem())
        turns, lengths = zip(*parts, strict=True)
        return parts[0] if len(parts) == 1 else (np.concatenate(turns), np.concatenate(lengths))

    def expert_rewards(self, expert: Expert, promise: Promise, instances: Instances) -> np.ndarray:
        turns, lengths = self.turns(None, expert, promise, instances)
        return turns["expert_reward"][lengths.cumsum() - 1]

    def estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
        """The gradient of `Reinforce` for a plain policy, without a record."""
        first, *others = self._by_problem(self._estimate, step, instances, episodes, seed)
        return sum(others, first)

    def record(self, step: Step, instances: Instances, episodes: int, seed: int) -> Recording:
        """Play `episodes` training episodes, shared evenly among `instances`, for any objective and any policy."""
        parts = self._by_problem(self._record, step, instances, episodes, seed)
        takes = [replace(take, instance=take.instance + n) for n, own in enumerate(parts) for take in own]
        return Recording(instances, takes, step.policy.unit)

    def _by_problem(
        self, work: Callable[..., Result], step: Step, instances: Instances, episodes: int, seed: int
    ) -> list[Result]:
        """Instances with capacities of their own are played one by one, each with its share of the `episodes`."""
        if step.promise.rho == 0:  # No advice is unsafe. A soft switch would overrule half of it at first.
            step = replace(step, temperature=0.0)
        parts = instances.each_problem()
        counts = np.bincount(np.arange(episodes) % len(parts)).tolist()
        return self.each(lambda n: work(step, parts[n], counts[n], seed + n), range(len(parts)))

    @abstractmethod
    def placed(self, instances: Instances, device: torch.device | None = None) -> Instances:
        """In the form, and on the device, that this engine takes. A rank gives its own `device`."""

    @abstractmethod
    def ready(self, player: AnyPlayer) -> AnyPlayer:
        """An expert or a policy, likewise."""

    @abstractmethod
    def episode(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> Episode:
        """Without a `policy` every step must give the advice, and without an `expert` its move."""

    @abstractmethod
    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]: ...

    @abstractmethod
    def _estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate: ...

    @abstractmethod
    def _record(self, step: Step, instances: Instances, episodes: int, seed: int) -> list[Take]: ...

    def each(self, work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
        """Side by side, if that is quicker on this engine."""
        return list(map(work, parts)) if self.dense else in_threads(work, parts)
