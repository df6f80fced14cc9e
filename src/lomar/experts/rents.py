"""Price rules for places that come back."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.errors import InputError
from lomar.experts.base import Expert, earned
from lomar.matching import Instances, Observation, SparseInstances, TensorProblem
from lomar.prices.parameters import RENT_SEARCH
from lomar.prices.rents import Rents, measure_rents
from lomar.prices.tuning import best_of, once_for_each_sample, recurs, tuning_episodes
from lomar.rules.base import Rule
from lomar.rules.rents import FittedLoadPrices, FittedTimePrices, play_renting


class TimePrices(Expert):
    """The largest positive weight - rent, with one rent for each item and unit of time. The buffers are `Rents`."""

    disposal_modes = ("returning",)
    fitted_as = FittedTimePrices
    items: Tensor
    time_left: Tensor
    tuned: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("items", "time_left", "tuned"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.items) > 1

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        items, left, *tuned = _tuned(sample(), disposal)
        self.items = torch.tensor(items if recurs(sample()) else items.mean(0, keepdims=True))
        self.time_left = torch.tensor(left)
        self.tuned = self.tuned.new_tensor(tuned)

    def item_figures(self) -> list[Tensor]:
        return list(self.items.T)

    def take_items(self, items: Tensor) -> None:
        self.items = self.items[items]

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        self.fitted().check(problem)
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        raise InputError("Places that come back need the compiled engine.")


class LoadPrices(TimePrices):
    """The same, with a rent that follows today's level and a power of the share of the item's places in use."""

    fitted_as = FittedLoadPrices


def _tuning_parts(sample: Instances) -> list[Instances]:
    """Where jobs run on, they are the latest days, played in one run with the usual capacities."""
    episodes = tuning_episodes(sample.edges)
    if not sample.problem.keep_running:
        return sample.sparse()[torch.from_numpy(episodes)].each_problem()
    latest = sample.sparse()[-len(episodes) :]
    return [SparseInstances(latest.problem, latest.edges, latest.ids)]


@once_for_each_sample
def _tuned(sample: Instances, disposal: str) -> Rents:
    items, left = measure_rents(sample.edges, sample.problem.n_items, sample.problem.period)
    if not recurs(sample):
        items = np.zeros_like(items) + items.mean(0)
    parts = _tuning_parts(sample)

    def reward(tuned: tuple[float, float, float]) -> float:
        return sum(earned(play_renting, Rule(rents=Rents(items, left, *tuned)), part, disposal) for part in parts)

    fixed, _, _ = best_of([(factor, 0.0, 1.0) for factor in RENT_SEARCH.factors], reward)
    _, loaded, power = best_of(
        [(0.0, factor, power) for factor in RENT_SEARCH.factors for power in RENT_SEARCH.powers], reward
    )
    return Rents(items, left, fixed, loaded, power)
