"""Price rules for places that come back."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.errors import InputError
from lomar.experts.base import Expert
from lomar.machine.jit import helper, kernel
from lomar.matching import Instances, Observation, TensorProblem
from lomar.prices.rents import Rents, measure_rents, read_rates, rents_of
from lomar.prices.rule import Form, Rule, Sight, best_of, earnings, playing_alone
from lomar.prices.tuning import once_for_each_sample, recurs, tuning_episodes

FACTORS = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5)
POWERS = (1.0, 0.0, 0.5, 2.0, 4.0)


@helper
def _read(sight: Sight) -> None:
    read_rates(sight.rule.rents, sight.memory.today, sight.arrival)


@helper
def _after_rent(sight: Sight, item: int, weight: float, gain: float) -> float:
    edge = int(np.searchsorted(sight.arrival.item, item))
    fixed, loaded = rents_of(sight.rule.rents, sight.memory.today, sight.ledger, sight.arrival, edge)
    return weight - fixed - loaded


RENTING = Form(_after_rent, _read)
_alone = playing_alone(RENTING)


@kernel
def _play(arguments: tuple) -> None:
    _alone(*arguments)


class TimePrices(Expert):
    """The largest positive weight - rent, with one rent for each item and unit of time. The buffers are `Rents`."""

    disposal_modes = ("returning",)
    form = RENTING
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
        self.time_left, self.tuned = torch.tensor(left), self.tuned.new_tensor(tuned)

    def item_figures(self) -> list[Tensor]:
        return list(self.items.T)

    def take_items(self, items: Tensor) -> None:
        self.items = self.items[items]

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        if not len(self.items):
            raise InputError("expert=time_prices and load_prices need training data to fit their rents on.")
        return super().start(problem, ids)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        raise InputError("Places that come back need the compiled engine.")

    def rents(self, problem: TensorProblem) -> Rents:
        """With both factors."""
        self.start(problem, torch.arange(0))
        return Rents(self.items.numpy() + np.zeros((problem.n_items, 3)), self.time_left.numpy(), *self.tuned.tolist())

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        return Rule(rents=self.rents(problem)._replace(loaded=0.0))


class LoadPrices(TimePrices):
    """The same, with a rent that follows today's level and a power of the share of the item's places in use."""

    form = RENTING

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        return Rule(rents=self.rents(problem)._replace(fixed=0.0))


@once_for_each_sample
def _tuned(sample: Instances, disposal: str) -> Rents:
    items, left = measure_rents(sample)
    if not recurs(sample):
        items = np.zeros_like(items) + items.mean(0)
    parts = sample.sparse()[torch.from_numpy(tuning_episodes(sample.edges))].each_problem()

    def reward(tuned: tuple[float, float, float]) -> float:
        return sum(earnings(_play, Rule(rents=Rents(items, left, *tuned)), part, disposal) for part in parts)

    fixed, _, _ = best_of([(factor, 0.0, 1.0) for factor in FACTORS], reward)
    _, loaded, power = best_of([(0.0, factor, power) for factor in FACTORS for power in POWERS], reward)
    return Rents(items, left, fixed, loaded, power)
