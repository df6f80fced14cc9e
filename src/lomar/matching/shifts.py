"""Copies of episodes in which the traffic, the weights or the timing have changed."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lomar.errors import number
from lomar.matching.edges import Edges, offsets, runs
from lomar.matching.instances import Instances, SparseInstances


@dataclass(frozen=True)
class Shift:
    """A change to every episode. The defaults change nothing."""

    traffic: float = 1.0  # a factor on the number of arrivals
    level: float = 1.0  # a factor on all weights
    spread: float = 0.0  # the SD of the log of a further factor for each item, which all episodes share
    lean: float = 1.0  # the power to which the clock's progress is raised: above 1, arrivals come earlier
    begins: float = 0.0  # the share of the episode before which traffic and weights are unchanged

    def __post_init__(self) -> None:
        for key in ("traffic", "level", "lean"):
            number(key, getattr(self, key), above=True)
        number("spread", self.spread)
        number("begins", self.begins, high=1)

    @classmethod
    def drawn(cls, rng: Generator) -> "Shift":
        """One at random, to train on."""
        traffic, level, lean = np.exp(rng.normal((-0.2, 0.0, 0.0), (0.4, 0.2, 0.2)).clip(-1.2, 0.7)).tolist()
        return cls(traffic, level, abs(float(rng.normal(0, 0.15))), lean)

    def of(self, instances: Instances, rng: Generator) -> SparseInstances:
        """Weights stay within w_max. Without a clock, `lean` changes nothing."""
        own = instances.sparse()
        edges = own.edges._replace(progress=own.edges.progress**self.lean)
        starts = edges.time[edges.first_arrival[:-1]] if edges.timed else np.zeros(0)
        if own.problem.has_end:  # the episodes end together, so no time needs to move, and none passes the end
            edges = own.edges
            moment = moments(edges._replace(time=edges.time - starts.min()))
        elif edges.timed:  # episodes that lend each other arrivals must begin together, and times cannot lean
            edges = own.edges._replace(time=edges.time - starts.repeat(edges.lengths))
            moment = moments(edges)
        else:
            moment = moments(edges)
        edges, _ = self.applied(edges, moment, own.problem.numpy().w_max, rng, own.capacities)
        if own.problem.keep_running:
            edges = edges._replace(time=edges.time + starts.repeat(edges.lengths))
        return SparseInstances(own.problem, edges, own.ids, banks=own.banks, capacities=own.capacities)

    def applied(
        self, edges: Edges, moment: np.ndarray, w_max: np.ndarray, rng: Generator, capacities: np.ndarray | None
    ) -> tuple[Edges, np.ndarray]:
        """With other traffic and weights; and for each new arrival, the old one that it copies."""
        late = moment >= self.begins
        source = np.arange(len(moment))
        factors = self.level * rng.lognormal(0, self.spread, len(w_max))
        if self.traffic != 1:
            # Where items come and go, an episode borrows no arrivals from others, whose items it may lack.
            apart = capacities is not None and bool((capacities == 0).any())
            source, lengths = _traffic(edges, moment, late, self.traffic, rng, apart)
            edges = edges.arrivals(source, lengths)
        if self.level != 1 or self.spread:
            weight = np.minimum(edges.weight * factors[edges.item], w_max[edges.item])
            edges = edges._replace(weight=np.where(late[source].repeat(edges.degrees), weight, edges.weight))
        return edges, source


SHIFTS = {
    "half": Shift(traffic=0.5),
    "double": Shift(traffic=2.0),
    "cheap": Shift(level=0.6),
    "dear": Shift(level=1.5),
    "items": Shift(spread=0.4),
    "early": Shift(lean=2.0),
}


def with_traffic(edges: Edges, factor: float, rng: Generator) -> Edges:
    """The same episodes, each with about `factor` times its arrivals, and at least one.

    They are thinned at random, or joined by arrivals of the other episodes; a lone episode is joined by its own.
    """
    factor = number("factor", factor, above=True)
    return edges.arrivals(*_traffic(edges, moments(edges), np.ones(len(edges.progress), bool), factor, rng))


def moments(edges: Edges) -> np.ndarray:
    """[A] the share of its episode that has passed at each arrival: by the clock, or else by its position."""
    if edges.timed:
        return edges.time / (edges.time.max() or 1)
    counted = (edges.position + 0.5) / edges.lengths.repeat(edges.lengths)
    return np.where(np.isnan(edges.progress), counted, edges.progress)


def _traffic(
    edges: Edges, moment: np.ndarray, late: np.ndarray, factor: float, rng: Generator, apart: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The arrivals and the lengths of episodes in which there are `factor` times as many of the `late` [A] ones."""
    episode = np.arange(edges.n_episodes).repeat(edges.lengths)
    if factor <= 1:
        kept = ~late | (rng.random(len(late)) < factor)
        empty = (np.bincount(episode[kept], minlength=edges.n_episodes) == 0) & (edges.lengths > 0)
        kept[edges.first_arrival[:-1][empty] + rng.integers(edges.lengths[empty])] = True
        source = np.flatnonzero(kept)
        episode = episode[kept]
    else:
        drawn, takers = _borrowed(np.bincount(episode[late], minlength=edges.n_episodes), factor - 1, rng, apart)
        source = np.append(np.arange(len(late)), np.flatnonzero(late)[drawn])
        episode = np.append(episode, takers)
        source = source[np.lexsort((moment[source], episode))]
    return source, np.bincount(episode, minlength=edges.n_episodes)


def _borrowed(sizes: np.ndarray, share: float, rng: Generator, apart: bool) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these `sizes`, `share` times as many members of the other runs; and the run that takes each.

    One is drawn from each of as many equal stretches of the supply, so that few are drawn twice.
    """
    counts = (share * sizes + rng.random(len(sizes))).astype(np.int64)
    alone = apart | (sizes == sizes.sum())
    bounds = offsets(sizes)
    start = np.where(alone, bounds[:-1], bounds[1:])
    supply = np.where(alone, sizes, bounds[-1] - sizes)
    taker = np.arange(len(sizes)).repeat(counts)
    along = (runs(np.zeros_like(counts), counts) + rng.random(len(taker))) / counts[taker]
    return (start[taker] + (along * supply[taker]).astype(np.int64)) % max(bounds[-1], 1), taker
