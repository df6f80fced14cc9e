"""A policy as plain data, and as the numbers that a kernel takes."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from lomar.advisers.bid_prices.statistics import Statistics
from lomar.advisers.network import Network
from lomar.advisers.paper import UNCHANGED, Standard
from lomar.matching import Problem
from lomar.matching.players import Arrays, Fitted, empty, part_of
from lomar.rules.base import FittedExpert, Rule
from lomar.rules.compiled import rule_of

NO_POLICY, BID_PRICES, PAPER, FOLLOWING = range(4)


class Adviser(NamedTuple):
    """A policy as a kernel takes it. Each kind reads only its own fields."""

    kind: int = NO_POLICY
    unit: float = 1.0
    sharpness: float = 1.0
    network: Network = Network(np.ones(1, np.int64), np.zeros(2, np.float32))
    statistics: Statistics = Statistics()  # of `BID_PRICES`
    standard: Standard = Standard()  # of `PAPER`
    rule: Rule = Rule()  # of `FOLLOWING`
    uncorrected: bool = False  # the network of `BID_PRICES` adds nothing, and nobody wants its other features


class FittedPolicy(Fitted):
    @abstractmethod
    def adviser(self, problem: Problem, learning: bool = False) -> Adviser:
        """For `learning`, it works out every feature, even one that cannot change its advice."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFollowing(FittedPolicy):
    """It advises what a baseline would do on our own ledger."""

    rule: FittedExpert

    def adviser(self, problem: Problem, learning: bool = False) -> Adviser:
        return Adviser(FOLLOWING, rule=rule_of(self.rule, problem, ()))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedNetwork(FittedPolicy):
    """A policy whose network sets each option a threshold."""

    unit: np.ndarray  # one number: the mean edge weight in the training data
    layers: tuple[np.ndarray, ...]  # each layer's weights, and then its bias
    sharpness: float = 20.0

    @classmethod
    def of(cls, arrays: Arrays, arguments: Mapping[str, Any]) -> Self:
        return super().of(arrays, {**arguments, "layers": tuple(part_of(arrays, "network").values())})

    def _adviser(self, kind: int) -> Adviser:
        return Adviser(kind, float(self.unit), float(self.sharpness), Network.of(self.layers))


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedPaperPolicy(FittedNetwork):
    centre: np.ndarray = field(default_factory=empty)  # these two are the fields of `Standard`, if it standardises
    factor: np.ndarray = field(default_factory=empty)

    def adviser(self, problem: Problem, learning: bool = False) -> Adviser:
        standard = Standard(self.centre, self.factor, fills_mean=True) if len(self.centre) else UNCHANGED
        return self._adviser(PAPER)._replace(standard=standard)
