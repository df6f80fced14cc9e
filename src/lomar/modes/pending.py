"""A log's cancellations, and its jobs that end early or late, as they unfold on one ledger.

A ledger holds each job until its planned end. What the log knows beyond that waits here, where no player can see it,
until its time has come. Where places never come back, time is counted in arrivals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.machine.jit import helper
from lomar.matching import Edges, Problem
from lomar.matching.arrival import NO_EDGE, Arrival, Match, match_of
from lomar.matching.fields import FINITE
from lomar.modes.base import CompiledLedger
from lomar.modes.compiled import move_end, withdraw

# A match, with its `end` as the ledger has it, and what is still to happen to it.
JOB = np.dtype([(name, "f8") for name in ("due", "item", "weight", "gain", "end", "true_end", "cancelled")])
IN_HAND = 0  # the place in the heap of the job that is being moved
AFTER_ALL = FINITE  # a time by which all has happened that ever does


class Pending(NamedTuple):
    heap: np.ndarray = np.zeros(0, JOB)  # from place 1 on, by the time at which each is due; empty without events
    size: np.ndarray = np.zeros(1, np.int64)
    grace: np.ndarray = np.zeros(0)  # [U] a job that is overdue is expected to take this much longer

    @classmethod
    def of(cls, edges: Edges, problem: Problem, arrivals: int, waiting: np.ndarray | None = None) -> "Pending":
        """With space for the matches of this many arrivals, besides those that were `waiting` in another."""
        earlier = np.zeros(0, JOB) if waiting is None else waiting
        if not (edges.has_events or len(earlier)):
            return cls()
        heap = np.concatenate([np.zeros(1, JOB), earlier, np.zeros(arrivals, JOB)])
        return cls(heap, np.array([len(earlier)]), np.zeros(0) if problem.d_min is None else problem.d_min)

    @property
    def waiting(self) -> np.ndarray:
        """The jobs to which something is still to happen, as a heap."""
        return self.heap[1 : 1 + self.size[0]].copy()


@helper
def moment_of(edges: Edges, arrival: Arrival) -> float:
    return arrival.time if len(edges.time) else float(arrival.t)


@helper
def is_cancelled(edges: Edges, index: int) -> bool:
    return len(edges.cancelled) > 0 and edges.cancelled[index] < math.inf


@helper
def expect(pending: Pending, edges: Edges, index: int, arrival: Arrival, edge: int, gain: float) -> None:
    """Note what will happen to the match that was just made for arrival `index`, if one was."""
    if edge == NO_EDGE or not len(pending.heap):
        return
    match = match_of(arrival, edge, gain)
    taken = edges.actual_duration[edges.first_edge[index] + edge] if len(edges.actual_duration) else math.nan
    job = pending.heap[IN_HAND]
    job["item"] = match.item
    job["weight"] = match.weight
    job["gain"] = gain
    job["end"] = match.end
    job["true_end"] = match.end if math.isnan(taken) else arrival.time + taken
    job["cancelled"] = moment_of(edges, arrival) + edges.cancelled[index] if len(edges.cancelled) else math.inf
    _put_back(pending)


@helper
def is_due(pending: Pending, moment: float) -> bool:
    return pending.size[0] > 0 and pending.heap[1]["due"] <= moment


@helper
def happen(pending: Pending, ledger: CompiledLedger, moment: float) -> int:
    """Carry out the first event, which is due by this moment, and return its item."""
    job = _take_first(pending)
    match = Match(int(job["item"]), job["weight"], job["gain"], job["end"])
    if job["cancelled"] <= moment:
        withdraw(ledger, match)
        return match.item
    job["end"] = job["true_end"]
    if job["true_end"] > moment:  # all that anyone knows is that it is overdue
        job["end"] = max(moment + pending.grace[match.item], np.nextafter(moment, math.inf))
    move_end(ledger.mode, ledger, match, job["end"])
    _put_back(pending)
    return match.item


@helper
def _put_back(pending: Pending) -> None:
    """The job in hand joins the heap, if anything is still to happen to it."""
    heap = pending.heap
    job = heap[IN_HAND]
    surprise = math.inf if job["end"] == job["true_end"] else min(job["end"], job["true_end"])
    job["due"] = min(job["cancelled"], surprise)
    if job["due"] == math.inf:
        return
    pending.size[0] += 1
    place = pending.size[0]
    while place > 1 and heap[place // 2]["due"] > job["due"]:
        heap[place] = heap[place // 2]
        place //= 2
    heap[place] = job


@helper
def _take_first(pending: Pending) -> Any:
    """Take the job that is due first in hand."""
    heap = pending.heap
    heap[IN_HAND] = heap[1]
    last = heap[pending.size[0]]
    pending.size[0] -= 1
    place = 1
    while 2 * place <= pending.size[0]:
        child = 2 * place
        if child < pending.size[0] and heap[child + 1]["due"] < heap[child]["due"]:
            child += 1
        if heap[child]["due"] >= last["due"]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = last
    return heap[IN_HAND]
