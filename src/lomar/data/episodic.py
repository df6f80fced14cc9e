"""The episodes of a table as a dataset, held as edges throughout."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from lomar.data.base import CELLS_IN_A_BATCH, Dataset, Stream
from lomar.data.ending import check_end, ending_together, with_end, without_late
from lomar.data.hints import check_no_noise
from lomar.data.known_times import timed_edges
from lomar.data.remembered import as_days, remembered
from lomar.data.shifted import shift_of, shifted_from
from lomar.data.tables import Table
from lomar.data.tables.table import DIGEST_OF_EDGES
from lomar.errors import InputError, flag, number, refuse, whole
from lomar.matching import Clock, Edges, Instances, Problem, SparseInstances
from lomar.matching.fields import Field
from lomar.modes import mode_of

POOL_LOAD = 6  # arrivals for each place, by default, in episodes drawn from a pool: the paper's 10 x 60
POOL_EPISODES = 1000
HELD_OUT = 0.15  # the share of a log that is for validation, and again for the test
SAMPLE_EDGES = 40_000_000  # statistics are taken from the latest training episodes that hold at most this many

log = logging.getLogger(__name__)


def of_present_items(sample: Instances) -> Instances:
    """The edges of an absent item say nothing about the days on which it is there."""
    if sample.capacities is None:
        return sample
    edges = sample.edges
    bundles = sample.problem.bundles
    places = np.array([bundles.times_that_fit(own) for own in sample.capacities]) if bundles else sample.capacities
    edges = edges.only(places[np.arange(len(sample)).repeat(edges.sizes), edges.item] > 0)
    return SparseInstances(sample.problem, edges, sample.ids, capacities=sample.capacities)


def split(table: Table, val_share: float, test_share: float, test_all: bool = False) -> dict[Stream, np.ndarray]:
    """The episodes of each part or, in a pool, its arrivals."""
    pool = table.edges.n_episodes == 1 and not test_all
    count = table.lengths[0] if pool else table.edges.n_episodes
    shares = {"dataset.val_share": val_share, "dataset.test_share": test_share}
    val, test = (max(1, round(count * number(*pair, 0, 1, above=True))) for pair in shares.items())
    if test_all:
        val, test = 0, count
    elif val + test >= count:
        advice = " For shorter episodes, or one pool, set dataset.period to hour or none." * table.origin.by_time
        raise InputError(
            f"{table.path} has {count} {'arrivals' if pool else 'episodes'}, which leaves none for training at "
            f"dataset.val_share={val_share} and dataset.test_share={test_share}: expected 3 or more.{advice}"
        )
    parts = np.split(np.arange(count), [count - val - test, count - test])
    return dict(zip((Stream.TRAIN, Stream.VALIDATION, Stream.TEST), parts, strict=True))


class Episodic(Dataset):
    """Episodes are split in order into training, validation and test.

    A table with one episode is a pool: its arrivals are split, and episodes are drawn from each part.
    With `test_all`, nothing is split and every episode is a test episode, as it stands. A `shift` changes the
    test episodes alone.

    Policies and experts are told `n_arrivals`, by default the median length of the training episodes. They
    are never told an episode's own length, which is not known until it ends.
    """

    def __init__(
        self,
        table: Table,
        problem: Problem,
        trained: bool = False,
        val_share: float = HELD_OUT,
        test_share: float = HELD_OUT,
        val_size: int | None = None,
        test_size: int | None = None,
        test_seed: int = 20000,
        test_all: bool = False,
        orders_of: int | None = None,
        shift: Any = None,
        hint_noise: None = None,
        until: Any = None,
    ) -> None:
        """If the problem is that of a `trained` model, it keeps the clock that it has, or has not."""
        check_no_noise(hint_noise)
        self.test_all = flag("dataset.test_all", test_all)
        lengths = table.edges.lengths
        self.pool = len(lengths) == 1 and not test_all
        if mode_of(problem).timed and (self.pool or orders_of is not None):
            raise InputError(f"{table.path} has durations, so it needs several episodes, and no dataset.orders_of.")
        problem = with_end(problem, table, until)
        check_end(table, problem)
        self.has_days = not self.pool
        self.parts = split(table, val_share, test_share, test_all)
        if shift is not None:
            if self.pool:
                refuse("dataset.shift", shift, "none, as the log is one pool and has no test days")
            rng = Stream.TEST.rng(whole("dataset.test_seed", test_seed, 0, 2**31))
            table = shifted_from(table, self.parts[Stream.TEST][0], shift_of(shift), problem.w_max, rng)
            table = without_late(table, problem)
        self.table = table
        self.shifted = shift is not None
        if self.pool:
            places = problem.bundles.places.mean() if problem.bundles else 1  # that a match takes
            usual = min(math.ceil(POOL_LOAD * problem.total_capacity / places), int(lengths[0]), 1000)
        else:
            usual = int(np.median(lengths[self.parts[Stream.TEST if test_all else Stream.TRAIN]]))
        if orders_of is not None and not self.pool:
            whole("dataset.orders_of", orders_of, 0, len(self.parts[Stream.TEST]) - 1)
        self.capacities = None if self.pool else table.capacities
        super().__init__(
            problem.n_items,
            problem.n_arrivals or usual,
            problem.capacity if self.capacities is None else self.capacities[-1],  # the latest, to serve with
            problem.w_max,
            self._size("dataset.val_size", val_size, Stream.VALIDATION, self.pool),
            self._size("dataset.test_size", test_size, Stream.TEST, self.pool or orders_of is not None),
            test_seed,
            orders_of,
            problem.budgets,
            bundles=problem.bundles,
        )
        clock = problem.clock if trained else self._clock()
        self.problem = replace(self.problem, d_min=problem.d_min, clock=clock, period=problem.period)
        self.problem = replace(self.problem, until=problem.until, daily_end=problem.daily_end)
        self.edges = table.edges if self.pool else ending_together(timed_edges(table, clock), table, problem)

    def item_names(self) -> Sequence[str]:
        return self.table.item_names

    def test_name(self, index: int) -> str:
        if self.pool or self.orders_of is not None:
            return super().test_name(index)
        return self.table.episode_names[self.parts[Stream.TEST][index]]

    def describe(self) -> str:
        sizes = " / ".join(f"{len(part):,}" for part in self.parts.values())
        use = f"{sizes} {'arrivals' if self.pool else 'episodes'} for training / validation / test"
        if self.pool:
            use = f"The log is one pool, from which episodes of {self.n_arrivals:,} are drawn: {use}"
        else:
            use += f"; the test begins with {self.table.episode_names[self.parts[Stream.TEST][0]]!r}"
        use = "Testing on all of these episodes" if self.test_all else use
        daily = "" if self.capacities is None else "; each episode has capacities of its own"
        return f"{self.table.describe()}.\n{use}.\n{self.problem.describe()}{daily}"

    def remembered(self) -> dict[str, Any] | None:
        count = len(self.parts[Stream.TRAIN]) + len(self.parts[Stream.VALIDATION])
        seen = as_days(self.table, count, self.n_arrivals) if self.pool else self.table.days(np.arange(count))
        return remembered(seen, self.problem.capacity)

    def test_pool(self) -> dict[str, int] | None:
        drawn = self.pool and self.orders_of is None
        return {"arrivals": len(self.parts[Stream.TEST]), "length": self.n_arrivals} if drawn else None

    def random_order(self) -> bool:
        return self.pool or super().random_order()

    def is_data_of(self, digest: str | None) -> bool:
        return digest == self.digest or is_older_digest_of(self.table, digest)

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(self.edges.fields)

    @property
    def cells(self) -> int:
        return super().cells if self.pool else int(self.edges.lengths.max()) * self.n_choices

    @property
    def held(self) -> int:
        edges = self.edges
        if self.pool:
            return self.n_arrivals * (1 + -(-len(edges.item) // len(edges.progress)))
        return int((edges.sizes + edges.lengths).max())

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._drawn(Stream.TRAIN, rng, count).dense(self.n_choices)

    def train(self, rng: np.random.Generator, count: int) -> Instances:
        if self.pool:
            return self._instances(self._drawn(Stream.TRAIN, rng, count), rng.integers(2**62, size=count))
        return self._episodes(rng.choice(self._part(Stream.TRAIN), count), rng.integers(2**62, size=count))

    def sample(self, seed: int) -> Instances:
        if self.pool:
            return self.train(Stream.SAMPLE.rng(seed), min(2000, max(1, CELLS_IN_A_BATCH // self.held)))
        latest = self._part(Stream.TRAIN)[-max(1, SAMPLE_EDGES // self.held) :]
        return of_present_items(self._episodes(latest, latest))

    def history(self) -> tuple[Table, list[int]]:
        """All the days, and which of them are the test episodes. A pool has none."""
        tested = self.parts[Stream.TEST]
        chosen = tested[: self.test_size] if self.orders_of is None else tested[[self.orders_of]]
        return self.table, chosen.tolist()

    def validation(self, indices: Sequence[int]) -> Instances:
        return self._instances(
            self._held_out(Stream.VALIDATION, indices), indices, self._numbers(Stream.VALIDATION, indices)
        )

    def test(self, indices: Sequence[int]) -> Instances:
        if self.orders_of is None:
            return self._instances(
                self._held_out(Stream.TEST, indices, self.test_seed), indices, self._numbers(Stream.TEST, indices)
            )
        episode = self._held_out(Stream.TEST, [self.orders_of], self.test_seed)
        length = np.flatnonzero(episode.degrees).max(initial=0) + 1
        orders = [Stream.ORDER.rng(self.test_seed, index).permutation(length) for index in indices]
        shuffled = episode.arrivals(np.concatenate(orders), [length] * len(orders))
        shuffled = shuffled._replace(progress=np.tile(episode.progress[:length], len(orders)))
        return self._instances(shuffled, indices, self._numbers(Stream.TEST, [self.orders_of] * len(orders)))

    def validation_weights(self, index: int) -> np.ndarray:
        return self._held_out(Stream.VALIDATION, [index]).dense(self.n_choices)[0]

    def test_weights(self, index: int) -> np.ndarray:
        return self._held_out(Stream.TEST, [index], self.test_seed).dense(self.n_choices)[0]

    def _instances(self, edges: Edges, ids: Any, episodes: np.ndarray | None = None) -> Instances:
        """`episodes` are the table's episodes that they stand for."""
        capacities = None if self.capacities is None else self.capacities[episodes]
        return SparseInstances(
            self.problem, edges, torch.from_numpy(np.array(ids, dtype=np.int64)), capacities=capacities
        )

    def _episodes(self, episodes: np.ndarray, ids: Any) -> Instances:
        return self._instances(self.edges.episodes(episodes), ids, episodes)

    def _numbers(self, stream: Stream, indices: Sequence[int]) -> np.ndarray | None:
        return None if self.pool else self._part(stream)[list(indices)]

    def _clock(self) -> Clock | None:
        times = self.table.times
        training = self.parts[Stream.TRAIN]
        if times is None or self.pool or not len(training):
            return None
        episodes = self.table.edges.episodes(training)
        counted_to = 1 if episodes.timed else self.n_arrivals  # with durations, times must be read in any case
        return Clock.fit(episodes, times.values[: len(episodes.progress)], counted_to, times.dated, times.dayfirst)

    def _held_out(self, stream: Stream, indices: Sequence[int], *seed: int) -> Edges:
        if self.pool:
            return Edges.joined([self._drawn(stream, stream.rng(*seed, index), 1) for index in indices])
        return self.edges.episodes(self._part(stream)[list(indices)])

    def _drawn(self, stream: Stream, rng: np.random.Generator, count: int) -> Edges:
        if self.pool:
            return self.edges.arrivals(
                rng.choice(self._part(stream), count * self.n_arrivals), [self.n_arrivals] * count
            )
        return self.edges.episodes(rng.choice(self._part(stream), count))

    def _part(self, stream: Stream) -> np.ndarray:
        if not len(self.parts[stream]):
            raise InputError(
                f"Every episode of {self.table.path} is for testing, none for training: set dataset.test_all=false."
            )
        return self.parts[stream]

    def _size(self, key: str, wanted: int | None, stream: Stream, drawn: bool) -> int:
        most = max(1, len(self.parts[stream]))
        if wanted is None:
            return POOL_EPISODES if drawn else most
        return whole(key, wanted) if drawn else min(whole(key, wanted), most)


def is_older_digest_of(table: Table, digest: str | None) -> bool:
    return digest is not None and not digest.startswith(DIGEST_OF_EDGES) and digest == table.dense_digest()
