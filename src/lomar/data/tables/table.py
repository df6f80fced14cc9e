"""A log in memory."""

import copy
import hashlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.tables.ids import id_of
from lomar.data.tables.options import Reading
from lomar.data.tables.times import Times
from lomar.errors import InputError
from lomar.matching.bundles import Bundles
from lomar.matching.edges import MAX_DENSE_CELLS, Edges, runs
from lomar.matching.fields import CAPACITY, DURATION, TIME, W_MAX
from lomar.text import as_text, counted, listed
from lomar.timing.units import spoken

DIGEST_OF_EDGES = "edges:"  # the prefix of a digest that is not of the dense weights


class Origin(NamedTuple):
    """What was read, and how."""

    files: list[str]
    passed_over: dict[str, str]  # by name, with the reason
    roles: dict[str, str]  # the column that has each
    item_columns: list[str]  # in wide form
    episodes: str  # how they were told apart, in words
    by_time: bool = False  # they were cut by time
    by_date: bool = False  # they are in the order of their dates
    currency: str | None = None
    reading: Reading = Reading()
    read_again: Callable[[Reading, bool], "Table"] | None = None  # with other options, and perhaps as formerly


class Table:
    """A log in memory, as `read_table` gives it. The dense `weights` are built when they are first asked for.

    Attributes
    ----------
    edges : Edges
        The episodes, one after another, with all their fields.
    weights : ndarray of shape (episodes, arrivals, items)
        0 is no edge, and shorter episodes end in zeros. Asking raises `ValueError` if it would be too large.
    item_names, episode_names : list of str
        In the order of `weights`.
    bundles : Bundles or None
        If there are any, edges lead to them, and `weights` and `w_max` are by bundle, in the order of `choice_names`.
    arrival_names : list of list of str
        Of each episode.
    lengths : list of int
        The number of arrivals in each episode.
    capacity, w_max : ndarray of shape (items,)
        As the items table gives them; otherwise 1, and no bound.
    capacities : ndarray of shape (episodes, items), or None
        If the items table gives them by episode.
    times : Times or None
        Each arrival's time, and the form in which the log wrote them.
    ignored_columns : list of str
        Those that have no role.
    """

    def __init__(
        self,
        path: Path,
        weights: Edges | np.ndarray,
        item_names: list[str],
        episode_names: list[str],
        arrival_names: pa.Array | list[list[str]],
        limits: dict[str, dict[str, float]],
        form: str,
        ignored_columns: list[str],
        times: Times | None = None,
        daily: dict[str, dict[str, float]] | None = None,
    ) -> None:
        if not isinstance(weights, Edges):
            episodes = zip(weights, arrival_names, strict=True)
            weights = Edges.joined([Edges.from_dense(dense[None, : len(names)]) for dense, names in episodes])
            arrival_names = pa.array(itertools.chain(*arrival_names), pa.string())
        self.path = path
        self.edges = weights
        self.item_names = item_names
        self.episode_names = episode_names
        self.arrivals: pa.Array = arrival_names  # the names of all episodes' arrivals, in order
        self.limits = limits  # by item name: the capacity and w_max that the items table gives
        self.form = form  # long or wide
        self.ignored_columns = ignored_columns
        self.times = times
        self.daily = daily  # by episode and item name, the capacities, if the items table gives them so
        self.bundles: Bundles | None = None
        self.bundle_limits: dict[str, dict[str, float]] = {}  # by bundle name: the w_max that its table gives
        self.origin = Origin([], {}, {}, [], "")

    @property
    def choice_names(self) -> list[str]:
        """Of what the edges lead to: the bundles, or else the items."""
        return list(self.bundles.names) if self.bundles else self.item_names

    @cached_property
    def weights(self) -> np.ndarray:
        """[episodes, arrivals, items] float64; shorter episodes end in zeros."""
        return self.edges.dense(len(self.choice_names))

    @cached_property
    def arrival_names(self) -> list[list[str]]:
        """Of each episode, in order."""
        return [self.arrivals[first:last].to_pylist() for first, last in itertools.pairwise(self.edges.first_arrival)]

    @property
    def capacity(self) -> np.ndarray:
        return self.limit(CAPACITY.name, int(CAPACITY.default))

    @property
    def capacities(self) -> np.ndarray | None:
        """[episodes, items], if they differ by episode. An item that is not listed for an episode has 0."""
        if self.daily is None:
            return None
        if len(self.episode_names) * len(self.item_names) > MAX_DENSE_CELLS:
            raise InputError(f"With capacities by episode, episodes x items is over the limit of {MAX_DENSE_CELLS:,}.")
        days = map(self.daily.__getitem__, self.episode_names)
        return np.array([np.fromiter((day.get(name, 0) for name in self.item_names), float) for day in days])

    @property
    def w_max(self) -> np.ndarray:
        return self.limit(W_MAX.name, self.unserved_cost or W_MAX.default)

    @property
    def unserved_cost(self) -> float | None:
        """If the log holds costs: each weight is this, less the cost."""
        return self.origin.reading.unserved_cost

    def limit(self, key: str, default: Any) -> np.ndarray:
        """[items] the field of this name as the tables give it, and elsewhere `default`. w_max is by choice."""
        by_bundle = self.bundles and key == W_MAX.name
        names, limits = (self.choice_names, self.bundle_limits) if by_bundle else (self.item_names, self.limits)
        pairs = zip(names, np.broadcast_to(default, len(names)), strict=True)
        return np.array([limits.get(name, {}).get(key, value) for name, value in pairs])

    @property
    def lengths(self) -> list[int]:
        """The number of arrivals in each episode."""
        return self.edges.lengths.tolist()

    def describe(self) -> str:
        lengths = self.lengths
        edges = self.edges.weight
        each = f"{min(lengths):,} to {max(lengths):,}" if min(lengths) < max(lengths) else f"{lengths[0]:,}"
        weights = f"{len(edges):,} edges of weights {edges.min():g} to {edges.max():g}" if len(edges) else "no edges"
        unused = f"; columns not used: {', '.join(self.ignored_columns)}" if self.ignored_columns else ""
        counts = {"episode": len(lengths), "arrival": sum(lengths), "item": len(self.item_names)}
        episodes, arrivals, items = (counted(count, noun) for noun, count in counts.items())
        bundles = f" in {counted(len(self.bundles), 'bundle')} ({listed(self.choice_names, 3)})" if self.bundles else ""
        return (
            f"{self.path.name} ({self.form} form): {episodes}, {arrivals} ({each} in each), "
            f"{items} ({listed(self.item_names)}){bundles}, {weights}{unused}{self._describe_origin()}"
        )

    def _describe_origin(self) -> str:
        origin = self.origin
        names = self.episode_names
        if not origin.files:
            return ""
        passed = f", and passed over {listed(list(origin.passed_over), 4)}" if origin.passed_over else ""
        roles = ", ".join(name if name == role else f"{name} as the {role}" for role, name in origin.roles.items())
        order = "their dates" if origin.by_date else "their first rows"
        span = f"; they run from {names[0]!r} to {names[-1]!r}, in the order of {order}" if len(names) > 1 else ""
        lines = [
            f"Read {counted(len(origin.files), 'file')}{passed}; columns used: {roles}",
            origin.episodes[0].upper() + origin.episodes[1:] + span,
        ]
        if self.times and DURATION in self.edges.fields:
            lines.append(self._describe_durations(self.times.form.unit))
        if self.unserved_cost:
            lines.append(
                f"Costs are minimised: a weight or a reward is what is saved on {self.unserved_cost:g} a request"
            )
        return "".join(f".\n{line}" for line in lines)

    def _describe_durations(self, unit: str | None) -> str:
        shortest, longest = (spoken(own, unit) for own in (self.edges.duration.min(), self.edges.duration.max()))
        return f"Jobs last from {shortest} to {longest}{'' if unit else ', in the unit of the times'}"

    def with_items(self, names: Sequence[str]) -> "Table | None":
        """The table with exactly these items, in this order; None if it has an item that is not among them."""
        if list(names) == self.item_names:
            return self
        column = {spelled(name): index for spelled in (as_text, id_of) for index, name in enumerate(names)}
        column |= {name: index for index, name in enumerate(names)}
        if not all(name in column for name in self.item_names):
            return None
        places = [column[name] for name in self.item_names]
        if len(set(places)) < len(places):
            return None
        table = self.copy()
        if self.bundles:
            table.bundles = Bundles.of(self.bundles.plain([names[at] for at in places]), names)
        else:
            table.edges = self.edges.renumbered(np.array(places))
        table.item_names = list(names)
        if renamed := {own: names[at] for own, at in zip(self.item_names, places, strict=True) if own != names[at]}:
            table.limits = {renamed.get(name, name): own for name, own in self.limits.items()}
            table.daily = self.daily and {
                day: {renamed.get(name, name): size for name, size in own.items()} for day, own in self.daily.items()
            }
        return table

    def with_bundles(self, bundles: Bundles) -> "Table":
        """With these bundles, among which are all its own."""
        table = self.copy()
        table.bundles = bundles
        if self.choice_names != table.choice_names:
            place = {name: bundle for bundle, name in enumerate(bundles.names)}
            table.edges = self.edges.renumbered(np.array([place[name] for name in self.choice_names]))
        return table

    def without_first(self, counts: np.ndarray) -> "Table":
        """Without this many arrivals at the start of each episode. One that has none left is dropped."""
        table = self.copy()
        left = self.edges.lengths - counts
        kept = runs(self.edges.first_arrival[:-1] + counts, left)
        table.edges = self.edges.arrivals(kept, left[left > 0])
        table.arrivals = self.arrivals.take(kept)
        table.episode_names = list(itertools.compress(self.episode_names, left))
        table.times = self.times and self.times._replace(values=self.times.values[kept])
        return table

    def days(self, numbers: np.ndarray) -> "Table":
        """Just these episodes, in this order."""
        table = self.copy()
        edges = self.edges
        kept = runs(edges.first_arrival[numbers], edges.lengths[numbers])
        table.edges = edges.episodes(numbers)
        table.arrivals = self.arrivals.take(kept)
        table.episode_names = [self.episode_names[number] for number in numbers]
        table.times = self.times and self.times._replace(values=self.times.values[kept])
        return table

    def copy(self) -> "Table":
        """One whose edges may be replaced."""
        table = copy.copy(self)
        for built in ("weights", "arrival_names"):
            vars(table).pop(built, None)
        return table

    def digest(self) -> str:
        """The same for two tables exactly when their items, bundles, weights and times are, and their other fields."""
        edges = self.edges
        digest = hashlib.sha256(repr(self.item_names).encode())
        if self.bundles:
            digest.update(repr(self.bundles.plain(self.item_names)).encode())
        for array in (edges.first_arrival, edges.first_edge, edges.item, edges.weight):
            digest.update(array.data)
        for field, values in edges.without(TIME).fields.items():
            if field is not DURATION:  # two may hold the same numbers; stored digests have durations unnamed
                digest.update(field.name.encode())
            digest.update(values.data)
        if self.times:
            digest.update(self.times.values.data)
        return DIGEST_OF_EDGES + digest.hexdigest()

    def dense_digest(self) -> str | None:
        """The digest that models and checkpoints of format 1 hold."""
        digests = list(self.dense_digests(max(self.lengths), self.edges.n_episodes))
        return digests[-1] if len(digests) == self.edges.n_episodes else None

    def dense_digests(self, length: int, count: int) -> Iterator[str]:
        """That digest for the first 1, 2, ... `count` episodes, padded to `length`, while format 1 could hold them."""
        running = hashlib.sha256()
        n_items = len(self.choice_names)
        for episode in range(min(count, MAX_DENSE_CELLS // (length * n_items))):
            running.update(self.edges.episodes([episode]).dense(n_items, length).data)
            (whole := running.copy()).update(repr(self.item_names).encode())
            yield whole.hexdigest()
