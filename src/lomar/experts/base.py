"""What every expert has in common, and checks for mistakes in a user's that would otherwise show only in serving."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lomar.errors import whole
from lomar.matching import Contestant, Instances, Observation, Problem, TensorProblem, with_tensors
from lomar.matching.promise import DISPOSAL_MODES
from lomar.rules.base import Rule, earnings, uniform_draws
from lomar.text import listed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Guarantee:
    """A proven ratio to the offline optimum, and what the proof assumes. Only a test that meets that reports it."""

    ratio: float
    assumption: str
    holds_on: Callable[[Instances], bool] | None = None  # whether test instances meet the assumption
    needs_random_order: bool = False


class Expert(Contestant, ABC):
    """An online rule. Only `move` is required.

    What an expert learns in `fit` belongs in buffers, which the model file keeps. What it must remember
    during an episode belongs in `memory`, a float64 tensor [B, ...] which a matcher's state file keeps.
    """

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        """Tune the rule; `sample()` draws training instances."""

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        """Tune the rule again, on later episodes."""
        self.fit(sample, disposal)

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        """The memory with which the episodes `ids` [B] begin."""
        return problem.capacity.new_zeros(len(ids), 0)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        """The memory with this arrival in it. Called before `move`; must not change its argument."""
        return memory

    @abstractmethod
    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        """[B] an allowed item or `SKIP`."""

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        return None

    def check_disposal(self, disposal: str) -> None:
        """A user's expert that rules out no mode also plays where places come back."""
        if self.has_compiled_form or self.disposal_modes != DISPOSAL_MODES or disposal == "bundles":
            super().check_disposal(disposal)


class RandomisedExpert(Expert):
    """An expert that draws once for each episode, from its seed and the episode's id alone."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        self.seed = whole("expert.seed", seed, 0)

    def uniform(self, ids: Tensor, count: int) -> Tensor:
        """[B, count] draws from [0, 1)."""
        return torch.from_numpy(uniform_draws(self.seed, ids.tolist(), count)).to(ids.device)


def drawn_for(expert: Expert, problem: TensorProblem, ids: Tensor) -> Tensor:
    """What the compiled form of a randomised expert draws for these episodes."""
    return torch.from_numpy(expert.fitted().numbers(problem.numpy(), ids.tolist()).draws).to(ids.device)


def earned(play: Callable[..., None], rule: Rule, instances: Instances, disposal: str) -> float:
    """The total reward of a rule that plays alone, on instances that share one problem."""
    return earnings(play, rule, instances.problem.numpy(), instances.edges, disposal)


def fit_expert(expert: Expert, sample: Callable[[], Instances], disposal: str) -> None:
    """Fit it, and warn of what it learned that the model file would not keep."""
    before = dict(vars(expert))
    expert.fit(sample, disposal)
    if lost := [name for name, value in vars(expert).items() if name not in before or before[name] is not value]:
        log.warning(
            "%s.fit set %s, which the model file does not keep, so a loaded model would have an untuned expert. "
            "Call self.register_buffer(%r, tensor) in __init__, and assign a tensor in fit.",
            type(expert).__name__,
            listed(lost),
            lost[0],
        )


def check_start(expert: Expert, problem: Problem) -> None:
    """An expert that lacks something says so here."""
    memory = expert.start(with_tensors(problem), torch.arange(1))
    if not isinstance(memory, torch.Tensor):
        log.warning(
            "%s.start gave a %s. A matcher can save its state only if the memory is a float64 tensor [B, ...].",
            type(expert).__name__,
            type(memory).__name__,
        )
