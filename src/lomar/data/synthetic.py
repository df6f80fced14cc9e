"""Generated graphs, which need no download."""

from typing import Any

import numpy as np

from lomar.data.base import Dataset
from lomar.errors import number, whole


class Spatial(Dataset):
    """Fixed workers and arriving tasks in the unit square, with an edge within `radius`.

    An edge weighs the task's payoff times the worker's success rate, which halves at the radius.
    """

    INDEPENDENT_ARRIVALS = True

    def __init__(self, radius: float = 0.35, layout_seed: int = 0, **settings: Any) -> None:
        self.radius = number("dataset.radius", radius, above=True)
        self.layout_seed = whole("dataset.layout_seed", layout_seed, 0)
        super().__init__(**settings)
        workers = np.random.default_rng(self.layout_seed).random((self.n_items, 3))
        self.position = workers[:, :2]
        self.skill = 0.5 + 0.5 * workers[:, 2]

    def item_names(self) -> list[str]:
        return [f"worker{self.layout_seed}_{item}" for item in range(self.n_items)]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        x, y, payoff = rng.random((3, count, self.n_arrivals, 1))
        reach = np.hypot(x - self.position[:, 0], y - self.position[:, 1]) / self.radius
        return np.where(reach <= 1, (0.1 + 0.9 * payoff) * self.skill * (1 - reach / 2), 0.0)


class ErdosRenyi(Dataset):
    """Each edge is there with probability `density`, and has a uniform weight."""

    INDEPENDENT_ARRIVALS = True

    def __init__(self, density: float = 0.2, **settings: Any) -> None:
        super().__init__(**settings)
        self.density = number("dataset.density", density, 0, 1, above=True)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        present, weights = rng.random((2, count, self.n_arrivals, self.n_items))
        return (1 - weights) * (present < self.density)


class BarabasiAlbert(Dataset):
    """Each arrival has uniform edges to about `degree` items, picked in proportion to 1 + their degrees."""

    def __init__(self, degree: float = 3, **settings: Any) -> None:
        super().__init__(**settings)
        self.degree = number("dataset.degree", degree, above=True)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        weights = 1 - rng.random((count, self.n_arrivals, self.n_items))
        popularity = np.ones((count, self.n_items))
        for t in range(self.n_arrivals):
            edges = rng.binomial(self.n_items, min(1.0, self.degree / self.n_items), (count, 1))
            # The first to finish an exponential race are a weighted draw without replacement.
            places = (rng.exponential(size=popularity.shape) / popularity).argsort(1).argsort(1)
            weights[:, t] *= places < edges
            popularity += places < edges
        return weights


class Triangular(Dataset):
    """Upper-triangular hard instances: the items drop out of reach one by one, in a hidden order."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        order = rng.random((count, 1, self.n_items)).argsort(2)
        gone = np.arange(self.n_arrivals)[:, None] * self.n_items // self.n_arrivals
        return (1 - rng.random((count, self.n_arrivals, self.n_items)) / 2) * (order >= gone)
