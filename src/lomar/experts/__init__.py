"""Classical online rules. The guard keeps its promise against any of them."""

from lomar.experts.base import Expert, Guarantee
from lomar.experts.bid_prices import DualDescent, Prices
from lomar.experts.greedy import Greedy, Heaviest, RandomThreshold, SkipGreedy, Threshold
from lomar.experts.prices import Msvv, PrimalDual, Ranking
from lomar.experts.secretary import Secretary

BASELINES: dict[str, type[Expert]] = {"greedy": Greedy, "prices": Prices, "dual_descent": DualDescent, "msvv": Msvv}

__all__ = [
    "BASELINES",
    "DualDescent",
    "Expert",
    "Greedy",
    "Guarantee",
    "Heaviest",
    "Msvv",
    "Prices",
    "PrimalDual",
    "RandomThreshold",
    "Ranking",
    "Secretary",
    "SkipGreedy",
    "Threshold",
]
