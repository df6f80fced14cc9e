"""Episodes as lists of edges, whose size does not depend on the number of items.

Shapes are written with A for the arrivals of all episodes together, and E for their edges.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lomar.errors import InputError
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, MUST, OPTIONAL, TIME, Field

MAX_DENSE_CELLS = 500_000_000  # episodes x the longest episode x items: 4 GB of float64
ABSENT = np.zeros(0)  # in place of an optional field's values


class Edges(NamedTuple):
    """Episodes one after another, each a run of arrivals, each a run of edges."""

    first_arrival: np.ndarray  # [B + 1] int64: episode b has the arrivals from [b] up to [b + 1]
    first_edge: np.ndarray  # [A + 1] int64: likewise for the edges of each arrival
    item: np.ndarray  # [E] int32, ascending within an arrival. Where there are bundles, it is one of those
    weight: np.ndarray  # [E] float64, above 0
    progress: np.ndarray  # [A] float64: the share of the episode that has passed by its clock; NaN without one
    # The optional fields, in float64. Each is empty where it is absent.
    time: np.ndarray = ABSENT  # [A] ascending within an episode; it and the next are there if places come back
    duration: np.ndarray = ABSENT  # [E] as planned
    preference: np.ndarray = ABSENT  # [E]
    hint: np.ndarray = ABSENT  # [E]
    must: np.ndarray = ABSENT  # [A]
    cancelled: np.ndarray = ABSENT  # [A]
    actual_duration: np.ndarray = ABSENT  # [E]

    @classmethod
    def of(
        cls,
        lengths: Sequence[int] | np.ndarray,
        arrival: np.ndarray,
        item: np.ndarray,
        weight: np.ndarray,
        progress: np.ndarray | None = None,
        **fields: np.ndarray,
    ) -> "Edges":
        """From the episodes' lengths, and edges in order whose arrivals are numbered through all episodes."""
        first_arrival = offsets(lengths)
        count = int(first_arrival[-1])
        return cls(
            first_arrival,
            offsets(np.bincount(arrival, minlength=count)),
            np.require(item, np.int32, ["C", "W"]),
            np.require(weight, np.float64, ["C", "W"]),
            np.full(count, np.nan) if progress is None else np.require(progress, np.float64, ["C", "W"]),
            **{name: np.require(values, np.float64, ["C", "W"]) for name, values in fields.items()},
        )

    @classmethod
    def from_dense(cls, weights: np.ndarray, progress: np.ndarray | None = None) -> "Edges":
        """From weights [B, T, U] and, if there is a clock, progress [B, T]."""
        episodes, arrivals, n_items = weights.shape
        cells = np.flatnonzero(weights != 0)
        arrival, item = np.divmod(cells, n_items)
        progress = None if progress is None else progress.flatten()
        return cls.of([arrivals] * episodes, arrival, item, weights.take(cells), progress)

    @classmethod
    def joined(cls, parts: Sequence["Edges"]) -> "Edges":
        """Where only some parts have a field, the others get its default."""

        def whole(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        present = {field for part in parts for field in part.fields}
        fields = {field.name: np.concatenate([part.values_of(field) for part in parts]) for field in present}
        first_arrival = offsets(whole("lengths"))
        first_edge = offsets(whole("degrees"))
        return cls(first_arrival, first_edge, whole("item"), whole("weight"), whole("progress"), **fields)

    @property
    def fields(self) -> dict[Field, np.ndarray]:
        """The optional ones that it has."""
        return {field: values for name, field in OPTIONAL.items() if len(values := getattr(self, name))}

    @property
    def timed(self) -> bool:
        """Whether it has times and durations, as a mode that is `timed` needs."""
        return len(self.time) > 0

    @property
    def has_events(self) -> bool:
        """Whether it tells of what happened to requests after they were decided."""
        return any(field.later for field in self.fields)

    @property
    def need_compiled_engine(self) -> bool:
        return need_compiled_engine(self.fields)

    def as_it_turned_out(self) -> "Edges":
        """With the durations that jobs really had, and no edge for a request that was cancelled."""
        edges = self
        if len(self.actual_duration):
            edges = edges._replace(
                duration=np.where(np.isnan(self.actual_duration), self.duration, self.actual_duration)
            )
        if len(self.cancelled):
            edges = edges.only(np.isinf(self.cancelled).repeat(self.degrees))
        return edges.without(CANCELLED, ACTUAL_DURATION)

    def values_of(self, field: Field) -> np.ndarray:
        """[E] or [A], with the default if the field is absent."""
        if len(values := getattr(self, field.name)):
            return values
        return np.full(len(self.item if field.owner == "edge" else self.progress), field.default)

    def without(self, *fields: Field) -> "Edges":
        return self._replace(**{field.name: ABSENT for field in fields})

    @property
    def n_episodes(self) -> int:
        return len(self.first_arrival) - 1

    @property
    def lengths(self) -> np.ndarray:
        """[B] the arrivals in each episode."""
        return np.diff(self.first_arrival)

    @property
    def sizes(self) -> np.ndarray:
        """[B] the edges in each episode."""
        return np.diff(self.first_edge[self.first_arrival])

    @property
    def degrees(self) -> np.ndarray:
        """[A] the edges of each arrival."""
        return np.diff(self.first_edge)

    @property
    def arrival(self) -> np.ndarray:
        """[E] the arrival of each edge."""
        return np.arange(len(self.progress)).repeat(self.degrees)

    @property
    def position(self) -> np.ndarray:
        """[A] how many arrivals come before each one in its episode."""
        return np.arange(len(self.progress)) - self.first_arrival[:-1].repeat(self.lengths)

    def episodes(self, indices: Sequence[int] | np.ndarray) -> "Edges":
        """These episodes. If they follow each other, their edges are not copied."""
        indices = np.asarray(indices, dtype=np.int64)
        lengths = self.lengths[indices]
        if not len(indices) or (np.diff(indices) != 1).any():
            return self.arrivals(runs(self.first_arrival[indices], lengths), lengths)
        first, last = self.first_arrival[[indices[0], indices[-1] + 1]]
        first_edge = self.first_edge[first : last + 1]
        edges = slice(first_edge[0], first_edge[-1])
        return self._taken(offsets(lengths), first_edge - edges.start, slice(first, last), edges)

    def arrivals(self, indices: np.ndarray, lengths: Sequence[int] | np.ndarray) -> "Edges":
        """New episodes of the given lengths, made of these arrivals."""
        degrees = self.first_edge[indices + 1] - self.first_edge[indices]
        edges = runs(self.first_edge[indices], degrees)
        return self._taken(offsets(lengths), offsets(degrees), indices, edges)

    def renumbered(self, new_index: np.ndarray) -> "Edges":
        """With item u called `new_index[u]`."""
        item = new_index.astype(np.int32)[self.item]
        order = np.argsort(self.arrival * (int(new_index.max()) + 1) + item, kind="stable")
        return self._replace(item=item)._taken(self.first_arrival, self.first_edge, slice(None), order)

    def only(self, kept: np.ndarray) -> "Edges":
        """With all its arrivals, and the edges that are `kept` [E]."""
        return self._taken(self.first_arrival, offsets(kept)[self.first_edge], slice(None), kept)

    def _taken(self, first_arrival: np.ndarray, first_edge: np.ndarray, arrivals: Any, edges: Any) -> "Edges":
        taken = {own.name: values[edges if own.owner == "edge" else arrivals] for own, values in self.fields.items()}
        return Edges(first_arrival, first_edge, self.item[edges], self.weight[edges], self.progress[arrivals], **taken)

    def dense(self, n_items: int, length: int | None = None, of: np.ndarray | None = None) -> np.ndarray:
        """The weights [B, T, U], or other values `of` the edges [E].

        Shorter episodes end in zeros; T is `length`, or that of the longest.
        """
        length = length or max(1, int(self.lengths.max(initial=0)))
        if self.n_episodes * length * n_items > MAX_DENSE_CELLS:
            raise InputError(
                f"A dense array of {self.n_episodes:,} episodes x {length:,} arrivals x {n_items:,} items is over "
                f"the limit of {MAX_DENSE_CELLS:,} weights: use the `edges`, as the compiled engine does."
            )
        weights = np.zeros((self.n_episodes, length, n_items))
        row = runs(np.arange(self.n_episodes) * length, self.lengths)
        weights.reshape(-1, n_items)[row.repeat(self.degrees), self.item] = self.weight if of is None else of
        return weights

    def dense_progress(self, length: int) -> np.ndarray | None:
        """The progress [B, T], if any arrival has one."""
        if np.isnan(self.progress).all():
            return None
        return self.by_episode(self.progress, length, np.nan)

    def by_episode(self, values: np.ndarray, length: int, after_the_end: float) -> np.ndarray:
        """Values of the arrivals [A] as [B, T]."""
        table = np.full((self.n_episodes, length), after_the_end)
        table.flat[runs(np.arange(self.n_episodes) * length, self.lengths)] = values
        return table


def need_compiled_engine(fields: Iterable[Field]) -> bool:
    """No batch of tensors can play durations, events, or requests that must be served."""
    return any(field.later or field in (TIME, MUST) for field in fields)


def offsets(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    """Where each of these runs begins if they follow each other, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def runs(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The indices of all the runs that have these starts and sizes, one run after another."""
    ends = offsets(sizes)
    return np.arange(ends[-1]) + (starts - ends[:-1]).repeat(sizes)
