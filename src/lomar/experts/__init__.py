"""Classical online rules. The guard keeps its promise against any of them."""

from lomar.experts.base import Expert, Guarantee
from lomar.experts.best import BASELINES, Best
from lomar.experts.discounts import Msvv, PrimalDual, Ranking
from lomar.experts.greedy import Greedy, Heaviest, RandomThreshold, SkipGreedy, Threshold
from lomar.experts.preference import Preference
from lomar.experts.prices import DualDescent, Prices
from lomar.experts.rents import LoadPrices, TimePrices
from lomar.experts.resolve import Resolve
from lomar.experts.secretary import Secretary
