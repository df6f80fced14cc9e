"""What every dataset has in common: three separate streams of instances."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import torch

from lomar.data.hints import noisy_hints
from lomar.errors import InputError, number, refuse, whole
from lomar.machine.threads import thread_count
from lomar.matching import Instances, Problem, with_tensors
from lomar.matching.bundles import Bundles
from lomar.matching.fields import HINT, Field

CELLS_IN_A_BATCH = 4_000_000  # of validation or test instances, which are drawn batch by batch
MAX_ITEMS = 1_000_000
HUGE_EPISODE = 1_000_000  # weights


class Stream(IntEnum):
    """Independent random streams. Each is keyed by its number as well as its seed, so none overlap."""

    TRAIN = 1
    VALIDATION = 2
    TEST = 3
    SAMPLE = 4  # training instances that statistics are taken from
    ORDER = 5
    EXPLORATION = 6
    HINTS = 7

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.value, *key])


class Dataset(ABC):
    """A source of instances. Only `draw` is required.

    With `orders_of`, the test set is that one test instance under `test_size` random arrival orders.
    With `hint_noise`, each arrival hints the offline optimum's move or, with that chance, a random one.
    """

    digest: str | None = None  # of the user's data, if any, to tell when it has changed
    new_items = False  # whether a model may be tested on items that it never saw
    hint_noise: float | None = None  # None gives no hints
    has_days = False  # whether its episodes are a few real ones, and not drawn without end
    INDEPENDENT_ARRIVALS = False  # each is drawn alone, from one distribution

    def __init__(
        self,
        n_items: int = 10,
        n_arrivals: int = 60,
        capacity: Any = 1,
        w_max: Any = math.inf,
        val_size: int = 1000,
        test_size: int = 1000,
        test_seed: int = 20000,
        orders_of: int | None = None,
        budgets: bool = False,
        hint_noise: float | None = None,
        bundles: Bundles | None = None,
    ) -> None:
        self.n_items = whole("dataset.n_items", n_items, 1, MAX_ITEMS)
        self.n_arrivals = whole("dataset.n_arrivals", n_arrivals)
        self.val_size = whole("dataset.val_size", val_size, 1, 10**7)
        self.test_size = whole("dataset.test_size", test_size, 1, 10**7)
        self.test_seed = whole("dataset.test_seed", test_seed, 0, 2**31)
        self.orders_of = None if orders_of is None else whole("dataset.orders_of", orders_of, 0, 10**7)
        self.hint_noise = None if hint_noise is None else number("dataset.hint_noise", hint_noise, 0, 1)
        if budgets and hint_noise is not None:
            refuse("dataset.hint_noise", hint_noise, "null with disposal=budget, whose optimum is only a bound")
        if bundles and hint_noise is not None:
            refuse("dataset.hint_noise", hint_noise, "null with bundles, whose optimum is only a bound")
        self.problem = Problem.of(
            n_items, capacity, w_max, n_arrivals, self.item_names(), "dataset.", budgets=budgets, bundles=bundles
        )

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The weights [count, arrivals, items] of new instances; or by bundle, if there are any."""

    def item_names(self) -> Sequence[str] | None:
        """Names, if the items are the same in every instance. Only then may a policy learn about each."""
        return None

    def describe(self) -> str:
        return self.problem.describe()

    def test_name(self, index: int) -> str:
        """What the data calls a test instance."""
        return str(index)

    def seen(self) -> dict[str, Any] | None:
        """What a model keeps, to recognise its training and validation data in a later log."""
        return None

    def remembered(self) -> dict[str, Any] | None:
        """The latest training and validation days, which a model keeps so that a refit does not forget them."""
        return None

    def test_pool(self) -> dict[str, int] | None:
        """If all test instances are drawn from the same few arrivals: how many `arrivals`, and their own `length`."""
        return None

    def random_order(self) -> bool:
        """Whether every order of a test instance's arrivals is equally likely."""
        return self.INDEPENDENT_ARRIVALS or self.orders_of is not None

    def is_data_of(self, digest: str | None) -> bool:
        """Whether a model or a checkpoint with this digest was trained on this very data."""
        return digest == self.digest

    @property
    def n_choices(self) -> int:
        """How many things an edge can lead to: the bundles, or else the items."""
        return self.problem.n_choices

    @property
    def fields(self) -> tuple[Field, ...]:
        """The optional ones that its episodes have."""
        return () if self.hint_noise is None else (HINT,)

    @property
    def held(self) -> int:
        """The weights that one instance holds as it is drawn, at most."""
        return self.cells

    @property
    def huge(self) -> bool:
        """Whether an episode takes seconds to play, and longer to solve."""
        return self.held > HUGE_EPISODE

    @property
    def cells(self) -> int:
        """The weights in the dense form of one instance, at most."""
        return self.n_arrivals * self.n_choices

    def train(self, rng: np.random.Generator, count: int) -> Instances:
        return self._checked(self.draw(rng, count), rng.integers(2**62, size=count))

    def sample(self, seed: int) -> Instances:
        """Training instances to take statistics from."""
        return self.train(Stream.SAMPLE.rng(seed), min(2000, max(1, CELLS_IN_A_BATCH // self.cells)))

    def validation(self, indices: Sequence[int]) -> Instances:
        return self._checked(np.stack([self.validation_weights(index) for index in indices]), indices)

    def test(self, indices: Sequence[int]) -> Instances:
        if self.orders_of is None:
            return self._checked(np.stack([self.test_weights(index) for index in indices]), indices)
        weights = self.test_weights(self.orders_of)
        length = np.flatnonzero(weights.any(1)).max(initial=0) + 1
        orders = [Stream.ORDER.rng(self.test_seed, index).permutation(length) for index in indices]
        return self._checked(weights[np.array(orders)], indices)

    def validation_weights(self, index: int) -> np.ndarray:
        return self.draw(Stream.VALIDATION.rng(index), 1)[0]

    def test_weights(self, index: int) -> np.ndarray:
        return self.draw(Stream.TEST.rng(self.test_seed, index), 1)[0]

    def batches(self, indices: range, dense: bool = True) -> Iterator[range]:
        """`indices` in pieces that are small enough to draw and play at once, in `dense` form or as drawn."""
        size = min(1000, max(1, CELLS_IN_A_BATCH // self.cells))
        if not dense:  # at least one for each core
            size = min(1000, max(thread_count(), CELLS_IN_A_BATCH // self.held))
        return (indices[first : first + size] for first in range(0, len(indices), size))

    def _checked(self, weights: np.ndarray, ids: Any, problem: Problem | None = None) -> Instances:
        problem = problem or self.problem
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        if weights.ndim != 3 or weights.shape[::2] != (len(ids), problem.n_choices):
            expected = f"[{len(ids)}, arrivals, {problem.n_choices}]"
            raise InputError(f"{type(self).__name__}.draw gave shape {list(weights.shape)}: expected {expected}.")
        problem.check(weights, "dataset.")
        ids = np.array(ids, dtype=np.int64)
        tensors = torch.from_numpy(weights), torch.from_numpy(ids)
        return Instances(with_tensors(problem), *tensors, fields=self._hints(weights, ids, problem))

    def _hints(self, weights: np.ndarray, ids: np.ndarray, problem: Problem) -> dict[str, torch.Tensor]:
        """An instance's noise follows from its id and its weights, and takes nothing from the stream that drew them."""
        if self.hint_noise is None:
            return {}
        capacity = problem.numpy().capacity
        hints = [
            noisy_hints(own, capacity, self.hint_noise, Stream.HINTS.rng(key, zlib.crc32(own.data)))
            for own, key in zip(weights, ids.tolist(), strict=True)
        ]
        return {HINT.name: torch.from_numpy(np.stack(hints))}
