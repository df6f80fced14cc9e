"""What an episode remembers of each arrival that had an id, so that events can find it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from lomar.errors import InputError
from lomar.matching.arrival import Match
from lomar.matching.decision import ArrivalEdges, Decision
from lomar.matching.fields import DURATION
from lomar.serving.events import Id

Renumber = Callable[[int], int | None]  # an item's index in another episode, or None if that lacks it


class UnknownIdError(InputError):
    """No arrival of the episode had this id."""


class FinishedError(InputError):
    """The request was cancelled, or its job is over."""


class Booking(NamedTuple):
    """What has become of an arrival that had an id.

    Attributes
    ----------
    id : str or int
        The arrival's.
    item, expert_item : int or None
        The index of the item that we took, and of the one that the expert took. None is a skip. With bundles, all
        that is said of an item here is of a bundle.
    gain : float
        The rise in our reward; 0 once it is cancelled.
    time : float or None
        When it was decided, as a number in the unit of the times; None if it had no time that counted.
    end, expert_end : float or None
        When our place comes back, and the expert's; None after a skip, and where places never do.
    name : str or None
        Of our item.
    status : {"booked", "ended", "skipped", "cancelled"}
        A job has ended once an arrival has come at its end or later.
    source, reason : str
        As in the latest `Decision` on it.
    declined : tuple of int
        The items that have refused it.
    """

    id: Id
    item: int | None
    expert_item: int | None
    gain: float
    time: float | None
    end: float | None
    expert_end: float | None
    name: str | None
    status: str
    source: str
    reason: str
    declined: tuple[int, ...]


class Job(NamedTuple):
    """One side's match of a request."""

    match: Match
    began: float
    planned_end: float
    told: bool = False  # its end is the one that an event gave for it

    def check_running(self, key: Id, now: float) -> None:
        """A job whose planned end has passed may just be late, so only an end that was told finishes it."""
        if self.told and self.match.end <= now:
            raise FinishedError(f"The job {key!r:.80} is finished: the end that was reported for it has passed.")


@dataclass(slots=True)
class Entry:
    """One request."""

    edges: ArrivalEdges
    time: float | None
    decision: Decision  # the latest
    jobs: list[Job | None]  # ours and the expert's, so that `theirs` is an index
    cancelled: bool = False
    declined: list[int] = field(default_factory=list)
    declined_unnamed: bool = False  # our match follows from a refusal that named no item, so another is a repeat

    def booking(self, key: Id, now: float, timed: bool) -> Booking:
        ours, theirs = (job and job.match for job in self.jobs)
        status = "skipped" if ours is None else "ended" if timed and ours.end <= now else "booked"
        return Booking(
            id=key,
            item=ours and ours.item,
            expert_item=theirs and theirs.item,
            gain=ours.gain if ours and not self.cancelled else 0.0,
            time=self.time,
            end=ours.end if ours and timed else None,
            expert_end=theirs.end if theirs and timed else None,
            name=self.decision.name,
            status="cancelled" if self.cancelled else status,
            source=self.decision.source,
            reason=self.decision.reason,
            declined=tuple(self.declined),
        )

    def check_open(self, key: Id, now: float) -> None:
        if self.cancelled:
            raise FinishedError(f"The request {key!r:.80} was cancelled.")
        if job := self.jobs[False] or self.jobs[True]:
            job.check_running(key, now)

    def runs_after(self, now: float) -> bool:
        return not self.cancelled and any(job.match.end > now for job in self.jobs if job)

    def renumbered(self, new_index: Renumber) -> "Entry":
        """For an episode that may have other items. A job on an item that it lacks is gone."""
        indices = [new_index(item) for item in self.edges.items.tolist()]
        items = np.array([-1 if index is None else index for index in indices], np.int32)
        order = items.argsort()
        edges = self.edges._replace(items=items).only(order[items[order] >= 0])

        def moved(job: Job | None) -> Job | None:
            item = job and new_index(job.match.item)
            return None if job is None or item is None else job._replace(match=job.match._replace(item=item))

        ours, theirs = map(moved, self.jobs)
        decision = replace(self.decision, item=ours and ours.match.item)
        declined = [index for index in map(new_index, self.declined) if index is not None]
        return replace(self, edges=edges, decision=decision, jobs=[ours, theirs], declined=declined)

    def plain(self) -> list[Any]:
        """As JSON values."""
        edges = [self.edges.items.tolist(), self.edges.weights.tolist(), dict(self.edges.fields)]
        jobs = [job and [list(job.match), *job[1:]] for job in self.jobs]
        decision = list(vars(self.decision).values())
        return [edges, self.time, decision, jobs, self.cancelled, list(self.declined), self.declined_unnamed]

    @classmethod
    def of(cls, plain: list[Any]) -> "Entry":
        (items, weights, fields), time, decision, jobs, cancelled, declined, unnamed = plain
        edges = ArrivalEdges(np.array(items, np.int32), np.array(weights, float), fields)
        jobs = [job and Job(Match(*job[0]), *job[1:]) for job in jobs]
        return cls(edges, time, Decision(*decision), jobs, cancelled, list(declined), unnamed)


class Bookings(dict[Id, Entry]):
    """By id. If several arrivals had one, it finds the latest."""

    def find(self, key: Any) -> Entry:
        if (entry := self.get(checked_id(key))) is None:
            raise UnknownIdError(f"No arrival of this episode has the id {key!r:.80}.")
        return entry

    def plain(self) -> list[list[Any]]:
        return [[key, entry.plain()] for key, entry in self.items()]

    @classmethod
    def of(cls, plain: list[list[Any]]) -> "Bookings":
        return cls({key: Entry.of(entry) for key, entry in plain})


def job_of(edges: ArrivalEdges, item: int, gain: float, now: float) -> Job:
    """That begins `now` on an item to which there is an edge."""
    edge = edges.edge_to(item)
    durations = edges.fields.get(DURATION.name)
    end = math.inf if durations is None else now + durations[edge]
    return Job(Match(item, edges.weights.item(edge), gain, end), now, end)


def checked_id(key: Any) -> Id:
    if type(key) is int or isinstance(key, str):
        return key
    if isinstance(key, bool) or not isinstance(key, Integral):
        raise InputError(f"id={key!r:.60} is not allowed: expected a whole number or a string.")
    return int(key)
