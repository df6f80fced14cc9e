"""A bound on the optimum where places come back: each item is within its capacity whenever one of its edges begins."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lomar.matching import Edges
from lomar.modes.programme import Programme, solved

MOST_EDGES = 30_000  # for the linear programme; beyond them its dual is only approached, which gives a larger bound
ROUNDS = 400  # of that approach
STEPS = (0.3, 0.003)  # its first and its last, in mean weights


class Schedule(NamedTuple):
    """One episode. A moment is an item, and a time at which one of its edges begins; they are in that order."""

    capacity: np.ndarray  # [M] of each moment's item
    episode: Edges
    begins: np.ndarray  # [E] the moment at which each edge takes its place
    ends: np.ndarray  # [E] the first at which it no longer holds it

    @classmethod
    def of(cls, episode: Edges, capacity: np.ndarray) -> "Schedule":
        episode = episode.only(capacity[episode.item] > 0)
        times = np.unique(episode.time)
        start = episode.time[episode.arrival]
        base = episode.item.astype(np.int64) * (len(times) + 1)
        moments, begins = np.unique(base + times.searchsorted(start), return_inverse=True)
        ends = moments.searchsorted(base + times.searchsorted(start + episode.duration))
        return cls(capacity[moments // (len(times) + 1)], episode, begins, ends)


def schedule_bound(schedule: Schedule) -> float:
    return (_programme if len(schedule.begins) <= MOST_EDGES else _dual)(schedule)


def _programme(schedule: Schedule) -> float:
    """Each moment's load is a variable: the last one's, plus the edges that begin, less those that have ended."""
    capacity, episode, begins, ends = schedule
    n_edges = len(begins)
    n_moments = len(capacity)
    edges = np.arange(len(begins))
    changes = sparse.csr_array(
        (np.repeat([1.0, -1.0], n_edges), (np.append(begins, ends), np.tile(edges, 2))), (n_moments + 1, n_edges)
    )
    loads = sparse.hstack([changes[:-1], sparse.eye_array(n_moments, k=-1) - sparse.eye_array(n_moments)])
    once = sparse.csr_array((np.ones(n_edges), (episode.arrival, edges)), (len(episode.time), n_edges + n_moments))
    gains = np.append(episode.weight, np.zeros(n_moments))
    most = np.append(np.ones(n_edges), capacity.clip(max=n_edges))
    return float(gains @ solved(Programme(gains, once, np.ones(len(episode.time)), most, loads.tocsr())))


def _dual(schedule: Schedule) -> float:
    """Any rent for each moment gives a bound. Subgradient steps, as for the duals of other modes, make it small."""
    capacity, episode, begins, ends = schedule
    arrival = episode.arrival
    first = episode.first_edge[:-1][episode.degrees > 0]
    owner = np.unique(arrival, return_inverse=True)[1]
    size = len(capacity)
    rents, drift, square = np.zeros((3, size))
    unit = episode.weight.mean() / max((ends - begins).mean(), 1)
    best = np.inf
    for step in np.geomspace(*STEPS, ROUNDS):
        paid = np.append(0, rents.cumsum())
        surplus = episode.weight - paid[ends] + paid[begins]
        most = np.maximum.reduceat(surplus, first)
        best = min(best, most.clip(0).sum() + capacity @ rents)
        taken = np.flatnonzero((surplus == most[owner]) & (surplus > 0))
        taken = taken[np.diff(arrival[taken], prepend=-1) > 0]
        load = (np.bincount(begins[taken], None, size + 1) - np.bincount(ends[taken], None, size + 1)).cumsum()
        excess = load[:-1] - capacity
        drift = 0.7 * drift + 0.3 * excess
        square = 0.7 * square + 0.3 * excess**2
        rents = (rents + step * unit * drift / np.sqrt(square + 1e-9)).clip(0)
    return float(best)
