"""The baselines, and the expert that is whichever of them earns most."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn

from lomar.experts.base import Expert, Guarantee
from lomar.experts.discounts import Msvv
from lomar.experts.greedy import Greedy
from lomar.experts.prices import DualDescent, Prices
from lomar.experts.rents import LoadPrices, TimePrices
from lomar.experts.resolve import Resolve
from lomar.matching import Instances, Observation, Problem, TensorProblem
from lomar.matching.promise import ALL_MODES
from lomar.modes import mode_of
from lomar.rules.best import FITTED_BASELINES, FittedBest, baseline_at

_BY_RECORD: dict[type, type[Expert]] = {
    own.fitted_as: own for own in (Greedy, Prices, DualDescent, Msvv, Resolve, TimePrices, LoadPrices)
}
BASELINES = {name: _BY_RECORD[record] for name, record in FITTED_BASELINES.items()}


def baselines_of(problem: Problem, disposal: str) -> dict[str, Expert]:
    """Those that suit the mode, unfitted."""
    return {name: make() for name, make in BASELINES.items() if mode_of(problem, disposal).name in make.disposal_modes}


def fitted_baselines(sample: Instances, disposal: str) -> dict[str, Expert]:
    baselines = baselines_of(sample.problem, disposal)
    for baseline in baselines.values():
        baseline.fit(lambda: sample, disposal)
    return baselines


class Best(Expert):
    """One of the baselines. A run chooses it on held-out days, in place of calling `fit`."""

    disposal_modes = ALL_MODES
    fitted_as = FittedBest
    place: Tensor  # of the choice among the baselines

    def __init__(self) -> None:
        super().__init__()
        self.rules = nn.ModuleDict({name: make() for name, make in BASELINES.items()})
        self.register_buffer("place", torch.tensor(-1))

    @property
    def chosen(self) -> str:
        return baseline_at(int(self.place))

    @property
    def rule(self) -> Expert:
        return self.rules[self.chosen]  # type: ignore[return-value]

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return self.rule.uses_item_statistics

    def choose(self, baselines: Mapping[str, Expert], rewards: Mapping[str, float]) -> None:
        name = max(rewards, key=rewards.__getitem__)
        self.rules.update({other: baselines[name] if other == name else make() for other, make in BASELINES.items()})
        self.place = torch.tensor(list(BASELINES).index(name))

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self.rule.refit(sample, disposal)

    def item_figures(self) -> list[Tensor]:
        return self.rule.item_figures()

    def take_items(self, items: Tensor) -> None:
        self.rule.take_items(items)

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        return self.rule.start(problem, ids)

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        return self.rule.remember(seen, memory)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        return self.rule.move(seen, memory)

    def guarantee(self, problem: TensorProblem, disposal: str) -> Guarantee | None:
        return self.rule.guarantee(problem, disposal)
