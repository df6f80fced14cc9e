"""Telling an episode that is played an arrival at a time what a log says happened, once its time has come."""

import math
from dataclasses import dataclass

from lomar.engines.compiled.episode import CompiledEpisode
from lomar.matching import SKIP, Decision, Edges
from lomar.matching.arrival import Match
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED


@dataclass
class _Job:
    match: Match
    theirs: bool
    true_end: float
    cancelled: float


class LoggedEvents:
    """The plain form of `modes/pending.py`, for one episode of these edges."""

    def __init__(self, episode: CompiledEpisode, edges: Edges, grace: list[float]) -> None:
        """A job that is overdue is expected to take its item's `grace` longer."""
        self._episode = episode
        self._edges = edges
        self._grace = grace
        self._moments = (edges.time if edges.timed else edges.position).tolist()
        self._delays = edges.values_of(CANCELLED)
        self._taken = edges.values_of(ACTUAL_DURATION)
        self._waiting: list[_Job] = []

    def note(self, decision: Decision) -> None:
        """Of the arrival that was just decided."""
        episode = self._episode
        if decision.item is not None:
            self._expect(decision.item, decision.gain, theirs=False)
        if episode.expert_move != SKIP:
            self._expect(episode.expert_move, episode.expert_gain, theirs=True)

    def catch_up(self) -> None:
        """With the next arrival; or, after the last, with all that is still to happen."""
        t = self._episode.arrivals
        moment = self._moments[t] if t < len(self._moments) else math.inf
        self._waiting = [job for job in self._waiting if self._still_waits(job, moment)]

    def _expect(self, item: int, gain: float, theirs: bool) -> None:
        edges = self._edges
        t = self._episode.arrivals - 1
        first, last = edges.first_edge[t : t + 2]
        edge = first + edges.item[first:last].searchsorted(item)
        begun = self._moments[t]
        end = begun + edges.duration[edge] if edges.timed else math.inf
        true_end = end if math.isnan(self._taken[edge]) else begun + self._taken[edge]
        match = Match(item, float(edges.weight[edge]), gain, float(end))
        self._waiting.append(_Job(match, theirs, float(true_end), begun + self._delays[t]))

    def _still_waits(self, job: _Job, moment: float) -> bool:
        if job.cancelled <= moment and job.cancelled < math.inf:
            self._episode.withdraw(job.match, job.theirs)
            return False
        if job.match.end != job.true_end and min(job.match.end, job.true_end) <= moment:
            overdue = max(moment + self._grace[job.match.item], math.nextafter(moment, math.inf))
            end = job.true_end if job.true_end <= moment else overdue
            job.match = self._episode.move_end(job.match, end, job.theirs)
        return job.cancelled < math.inf or job.match.end != job.true_end
