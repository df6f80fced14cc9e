"""MovieLens and gMission, drawn as the paper draws them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from lomar.data.base import Dataset, Stream
from lomar.data.download import Source, checksums
from lomar.errors import refuse, whole
from lomar.matching import Instances, Problem

MOVIELENS = Source(
    checksums("MovieLense/"),
    "MovieLens (Harper and Konstan, 2015; GroupLens) is for research use and may not be redistributed.",
)
GMISSION = Source(
    checksums("gMission/"),
    "gMission is from Chen et al. (2014), as prepared by Alomrani et al. (2022); its authors' terms apply.",
)


class BaseGraph(Dataset):
    """Fixed items from a base graph, and arrivals drawn from the types that have an edge to one of them."""

    INDEPENDENT_ARRIVALS = True

    def __init__(self, data_dir: str | None = None, n_items: int = 10, **settings: Any) -> None:
        self.graph, self.names = self.read(data_dir)
        self.items = self.choose(whole("dataset.n_items", n_items, 1, len(self.names)))
        super().__init__(n_items=n_items, **settings)
        self.types = self.graph[:, self.items]
        self.connected = np.count_nonzero(self.types, axis=1) > 0
        self.problem.check(self.types, "dataset.")

    @abstractmethod
    def read(self, data_dir: str | None) -> tuple[np.ndarray, list[str]]:
        """The weights [arrival types, all items], and the items' names."""

    @abstractmethod
    def choose(self, n_items: int) -> np.ndarray:
        """The indices of the paper's items."""

    def item_names(self) -> list[str] | None:
        return [self.names[item] for item in self.items]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return _arrivals(self.types, rng, count, self.n_arrivals)

    def test_weights(self, index: int) -> np.ndarray:
        return self.types[self.test_types(index)]

    def test_types(self, index: int) -> np.ndarray:
        rng = np.random.RandomState(self.test_seed + index)
        types = np.zeros(0, dtype=int)
        while len(types) < self.n_arrivals:
            drawn = rng.randint(len(self.types), size=self.n_arrivals)
            types = np.append(types, drawn[self.connected[drawn]])
        return types[: self.n_arrivals]


def _arrivals(types: np.ndarray, rng: np.random.Generator, count: int, n_arrivals: int) -> np.ndarray:
    return types[rng.choice(np.flatnonzero(types.any(1)), (count, n_arrivals))]


class MovieLens(BaseGraph):
    """Movies are items and users arrive. An edge weighs the user's scores for the movie's genres, over 5."""

    tastes: np.ndarray  # [users, genres] those scores, over 5
    genres: np.ndarray  # [all movies, genres] bool

    def read(self, data_dir: str | None) -> tuple[np.ndarray, list[str]]:
        movies, scores, edges = (path.read_text("utf-8").splitlines() for path in MOVIELENS.fetch(data_dir))
        genres = {line.split("::")[0]: line.split("::")[2].split("|") for line in movies}
        taste: dict[str, dict[str, float]] = {}
        for genre, user, score in (line.split(",") for line in scores):
            taste.setdefault(user, {})[genre] = float(score)
        row, column = ({key: index for index, key in enumerate(keys)} for keys in (taste, genres))
        graph = np.zeros((len(row), len(column)))
        for _, user, movie, _ in (line.split(",") for line in edges):
            graph[row[user], column[movie]] = sum(taste[user].get(genre, 0.0) for genre in genres[movie]) / 5
        every = sorted({genre for own in genres.values() for genre in own})
        self.tastes = np.array([[own.get(genre, 0.0) / 5 for genre in every] for own in taste.values()])
        self.genres = np.array([np.isin(every, own) for own in genres.values()])
        return graph, list(genres)

    def choose(self, n_items: int) -> np.ndarray:
        return np.random.RandomState(2000).choice(len(self.names), n_items, replace=False)


class PairedMovieLens(MovieLens):
    """The instances of the paper's Table 3. An item is a pair of movies, and weighs as much as the heavier."""

    def choose(self, n_items: int) -> np.ndarray:
        pairs = super().choose(2 * whole("dataset.n_items", n_items, 1, len(self.names) // 2)).reshape(-1, 2)
        self.names = [f"{self.names[first]}+{self.names[second]}" for first, second in pairs]
        self.graph = self.graph[:, pairs].max(2)
        return np.arange(n_items)


class GMission(BaseGraph):
    """Workers are items and tasks arrive. Weights are divided by the largest."""

    def read(self, data_dir: str | None) -> tuple[np.ndarray, list[str]]:
        (path,) = GMISSION.fetch(data_dir)
        workers, tasks, weights = np.loadtxt(path.read_text("utf-8").replace(";", ",").split(), delimiter=",").T
        graph = np.zeros((int(tasks.max()), int(workers.max())))
        graph[tasks.astype(int) - 1, workers.astype(int) - 1] = weights / weights.max()
        return graph, [str(worker + 1) for worker in range(graph.shape[1])]

    def choose(self, n_items: int) -> np.ndarray:
        return np.random.RandomState(100).choice(len(self.names), n_items, replace=n_items == 10)


class MixedGMission(GMission):
    """Trains and validates on small graphs of random workers and sizes; tests on the paper's instances.

    Each training batch has one size: `train_items` and `train_load` (arrivals per item) are its ranges.
    """

    def __init__(
        self, train_items: Sequence[int] = (10, 30), train_load: Sequence[float] = (0.5, 2), **settings: Any
    ) -> None:
        super().__init__(**settings)
        for key, span, most in (
            ("train_items", train_items, len(self.names)),
            ("train_load", train_load, 100),
        ):
            numbers = isinstance(span, Sequence) and all(isinstance(end, int | float) for end in span)
            if not (numbers and len(span) == 2 and 0 < span[0] <= span[1] <= most):
                refuse(f"dataset.{key}", span, f"[least,most], above 0 and up to {most}")
        for key in ("capacity", "w_max"):
            if len(np.unique(getattr(self.problem, key))) > 1:
                refuse(f"dataset.{key}", settings[key], "one value for all items, as sizes are mixed")
        self.train_items = train_items
        self.train_load = train_load
        edges = np.sign(self.graph)
        # For each worker with an edge, all workers by the number of tasks that they share with it.
        self.neighbours = np.argsort(-(edges.T @ edges), 1, kind="stable")[edges.any(0)]

    def item_names(self) -> None:
        return None

    def train(self, rng: np.random.Generator, count: int) -> Instances:
        n_items = int(rng.integers(max(1, self.train_items[0]), self.train_items[1], endpoint=True))
        n_arrivals = max(1, round(n_items * np.exp(rng.uniform(*np.log(self.train_load)))))
        return self._small(rng, rng.integers(2**62, size=count), n_items, n_arrivals)

    def validation(self, indices: Sequence[int]) -> Instances:
        """Graphs of the largest training size, with a middling load."""
        n_items = int(self.train_items[1])
        n_arrivals = max(1, round(n_items * np.sqrt(np.prod(self.train_load))))
        parts = [self._small(Stream.VALIDATION.rng(index), [index], n_items, n_arrivals) for index in indices]
        return self._checked(np.concatenate([part.weights for part in parts]), indices, parts[0].problem)

    def _crew(self, rng: np.random.Generator, n_items: int) -> np.ndarray:
        """Workers from a neighbourhood of random size. In a tight one they compete, as in a large graph."""
        nearest = self.neighbours[rng.integers(len(self.neighbours))]
        reach = round(n_items * (len(nearest) / n_items) ** rng.random())
        return rng.choice(nearest[:reach], n_items, replace=False)

    def _small(self, rng: np.random.Generator, ids: Any, n_items: int, n_arrivals: int) -> Instances:
        graphs = (self.graph[:, self._crew(rng, n_items)] for _ in ids)
        weights = np.concatenate([_arrivals(types, rng, 1, n_arrivals) for types in graphs])
        problem = Problem.of(
            n_items, self.problem.capacity[0], self.problem.w_max[0], n_arrivals, budgets=self.problem.budgets
        )
        return self._checked(weights, ids, problem)
