"""One arrival as the experts and policies of the compiled engine see it. None of it reaches a later one."""

import math
from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper
from lomar.matching.edges import Edges

SKIP = -1  # the move that takes no item
NO_EDGE = -1  # in place of an edge's index: a skip


class Arrival(NamedTuple):
    t: int  # arrivals before this one
    progress: float  # the share of the episode that has passed: by the clock, or else by counting
    timed: bool  # the progress is the clock's
    item: np.ndarray  # of each edge
    weight: np.ndarray
    time: float  # these two only where places come back
    duration: np.ndarray
    preference: np.ndarray  # empty if none is known
    hint: np.ndarray  # likewise
    must: bool


class Match(NamedTuple):
    """An edge that a ledger has taken, with all that it needs to take it back."""

    item: int
    weight: float
    gain: float
    end: float  # when its place comes back; infinite where places never do


@helper
def arrival_at(edges: Edges, index: int, t: int, horizon: float) -> Arrival:
    first, last = edges.first_edge[index], edges.first_edge[index + 1]
    progress = edges.progress[index]
    timed = not math.isnan(progress)
    progress = progress if timed else (t + 1) / horizon
    time = edges.time[index] if len(edges.time) else 0.0
    return Arrival(
        t=t,
        progress=progress,
        timed=timed,
        item=edges.item[first:last],
        weight=edges.weight[first:last],
        time=time,
        duration=edges.duration[first:last],
        preference=edges.preference[first:last],
        hint=edges.hint[first:last],
        must=len(edges.must) > 0 and edges.must[index] > 0,
    )


@helper
def match_of(arrival: Arrival, edge: int, gain: float) -> Match:
    end = arrival.time + arrival.duration[edge] if len(arrival.duration) else math.inf
    return Match(np.int64(arrival.item[edge]), arrival.weight[edge], gain, end)  # type: ignore[arg-type]
