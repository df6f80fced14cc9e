"""Generated logs of real size, which need no file: days of ad impressions, jobs for couriers, shoppers and rentals."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from lomar.data.base import MAX_ITEMS
from lomar.data.built import BuiltLog, Day, Items
from lomar.data.tables.edges import MAX_EDGES
from lomar.errors import refuse, whole
from lomar.matching import Edges

RUSH_HOURS = np.array([(8.5, 1.5), (13.0, 3.5), (19.0, 2.0)])  # the hour of each peak, and its spread
DAY_TO_DAY = 0.15  # the standard deviation of ln(a day's traffic)


class Traffic(BuiltLog):
    """A world that follows from `layout_seed`, and `days` of about `n_arrivals` in it. Times are in hours."""

    W_MAX: float
    D_MIN = 0.0
    NAME: str  # of an item

    def __init__(
        self,
        n_items: int,
        n_arrivals: int,
        degree: int,
        days: int = 40,
        layout_seed: int = 0,
        *limits: Any,
        **settings: Any,
    ) -> None:
        self.n_items = whole("dataset.n_items", n_items, 1, MAX_ITEMS)
        self.n_arrivals = whole("dataset.n_arrivals", n_arrivals)
        days = whole("dataset.days", days, 3)
        self.degree = min(whole("dataset.degree", degree), self.n_items)
        if days * self.n_arrivals * self.degree > MAX_EDGES:
            refuse("dataset.n_arrivals", n_arrivals, f"at most {MAX_EDGES:,} for days x n_arrivals x degree")
        rng = np.random.default_rng(whole("dataset.layout_seed", layout_seed, 0))
        names = [f"{self.NAME}{layout_seed}_{item}" for item in range(self.n_items)]
        items = Items(names, self.lay_out(rng), self.W_MAX, self.D_MIN)
        super().__init__(items, [self._day(rng) for _ in range(days)], self.n_arrivals, *limits, **settings)

    @abstractmethod
    def lay_out(self, rng: np.random.Generator) -> np.ndarray:
        """Draw what stays the same from day to day, and return the capacities [U]."""

    @abstractmethod
    def offers(self, rng: np.random.Generator, rush: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The items and weights [T, degree] of one day's arrivals, each of which belongs to a `rush` hour."""

    def _day(self, rng: np.random.Generator) -> Day:
        count = max(1, round(self.n_arrivals * np.exp(rng.normal(0, DAY_TO_DAY))))
        rush = rng.integers(len(RUSH_HOURS), size=count)
        hours = rng.normal(*RUSH_HOURS[rush].T) % 24
        items, weights = self.offers(rng, rush[hours.argsort()])
        order = items.argsort(1)
        items, weights = (np.take_along_axis(values, order, 1).ravel() for values in (items, weights))
        weights = weights.clip(0.01, self.W_MAX).round(2)
        return Day(Edges.of([count], np.arange(count).repeat(self.degree), items, weights), np.sort(hours))


class Ads(Traffic):
    """Campaigns have bought a third of a day's impressions. Each page suits `degree` of them, and has its hours."""

    W_MAX = 15.0
    NAME = "campaign"
    PAGES = 50

    def lay_out(self, rng: np.random.Generator) -> np.ndarray:
        self.suited = np.array([rng.choice(self.n_items, self.degree, replace=False) for _ in range(self.PAGES)])
        self.fit = rng.gamma(4, 0.25, self.suited.shape)
        self.visits = rng.exponential(size=(len(RUSH_HOURS), self.PAGES))
        bought = rng.uniform(0.3, 1.7, self.n_items) * self.n_arrivals / (3 * self.n_items)
        return np.ceil(bought).astype(int)

    def offers(self, rng: np.random.Generator, rush: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        today = (self.visits * rng.gamma(20, size=self.PAGES)).cumsum(1)
        page = (today[rush] < today[rush, -1:] * rng.random((len(rush), 1))).sum(1)
        visitor = rng.gamma(3, 1 / 3, (len(rush), 1))
        return self.suited[page], self.fit[page] * visitor * rng.uniform(0.6, 1.4, (len(rush), self.degree))


class Dispatch(Traffic):
    """Couriers take one job each. A job reaches the `degree` nearest, and pays less the further they must come."""

    W_MAX = 30.0
    NAME = "courier"

    def lay_out(self, rng: np.random.Generator) -> np.ndarray:
        self.couriers = KDTree(rng.normal(size=(self.n_items, 2)))
        self.busy_places = rng.normal(0, 0.5, (len(RUSH_HOURS), 2))
        return np.ones(self.n_items, int)

    def offers(self, rng: np.random.Generator, rush: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = self.busy_places[rush] + rng.normal(0, 0.8, (len(rush), 2))
        distance, items = self.couriers.query(places, range(1, self.degree + 1))
        fee = 3 + rng.exponential(5, (len(rush), 1))
        return items, fee / (1 + distance * np.sqrt(self.n_items) / 20)


class Catalogue(Traffic):
    """A shop has a few of each product. A shopper sees one on each of `degree` shelves, most often a popular one."""

    W_MAX = 100.0
    NAME = "product"

    def lay_out(self, rng: np.random.Generator) -> np.ndarray:
        self.price = 5 + rng.gamma(2, 8, self.n_items)
        return rng.integers(1, 3, self.n_items, endpoint=True)

    def offers(self, rng: np.random.Generator, rush: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = len(rush), self.degree
        place = (rng.random(shape) ** 2.5 * (self.n_items // self.degree)).astype(int)
        items = place * self.degree + np.arange(self.degree)
        return items, self.price[items] * rng.random((len(rush), 1)) ** 2 * rng.uniform(0.6, 1, shape)


class Rentals(Traffic):
    """Depots rent out a few cars each, by the hour. A customer would go to `degree` neighbours, and haggles."""

    W_MAX = 60.0
    D_MIN = 1.0
    NAME = "depot"

    def lay_out(self, rng: np.random.Generator) -> np.ndarray:
        self.popularity = rng.dirichlet(np.full(self.n_items, 3.0))
        return np.ceil(rng.uniform(0.5, 1.5, self.n_items) * self.n_arrivals / (12 * self.n_items)).astype(int)

    def offers(self, rng: np.random.Generator, rush: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = np.arange(self.degree)
        nearest = rng.choice(self.n_items, (len(rush), 1), p=self.popularity)
        self.hours = rng.integers(2, 9, (len(rush), 1)) / 2
        return (nearest + steps) % self.n_items, self.hours * rng.uniform(3, 15, (len(rush), 1)) * 0.9**steps

    def _day(self, rng: np.random.Generator) -> Day:
        edges, hours = super()._day(rng)
        return Day(edges._replace(time=hours, duration=self.hours.repeat(self.degree)), hours)
