"""What an operator can tell a guard or a matcher after a decision. docs/events.md describes each event."""

import math
from types import EllipsisType
from typing import Any

import numpy as np

from lomar.engines.episode import Episode
from lomar.errors import InputError
from lomar.matching import SKIP
from lomar.matching.decision import FORCED, OVERRULED, ArrivalEdges, Decision
from lomar.matching.fields import PREFERENCE, TIME
from lomar.modes import mode_of
from lomar.serving.arrivals import Move
from lomar.serving.bookings import Booking, Entry, Job, job_of
from lomar.serving.capacities import capacities_after, with_free_disposal
from lomar.serving.events import Cancellation, CapacityChange, Ending, Id, Outcome, Reassignment, Refusal
from lomar.serving.guarded import Guarded, heaviest_with_room

SIDES = (False, True)  # the values of `theirs`: our ledger, and the expert's


class Operated(Guarded):
    """An event that cannot be carried out raises `ValueError` and changes nothing. A repeat changes nothing.

    Where there are bundles, the `item` of an event is a bundle, and capacities are still the items'.
    """

    changes = 0  # it rises with each of these events that is no repeat

    def cancel(self, id: Id, time: Any = None) -> Booking:
        """A request is called off. Its reward is lost and its place is free, on our ledger and on the expert's.

        Parameters
        ----------
        id : str or int
            As it was given to `step`.
        time : optional
            When that happened, for a server's export. It takes effect at once in any case.
        """
        return self.apply(Cancellation(id, time))

    def end(self, id: Id, time: Any = None, expert_time: Any = None) -> Booking:
        """A job ends early or late. Report a late one before its planned end, or its place may be given away.

        Parameters
        ----------
        id : str or int
            As it was given to `step`.
        time : optional
            When its place is free, in the form of the arrivals' times. It may lie ahead, as an estimate, and can be
            corrected until an arrival has come at that time or later.
        expert_time : optional
            Likewise for the expert's job. By default each job is moved by as much as the other.
        """
        return self.apply(Ending(id, time, expert_time))

    def decline(
        self, id: Id, item: Move = None, *, expert: Move | EllipsisType = ..., advice: Move | EllipsisType = ...
    ) -> Decision:
        """An item refuses a request, which is decided again without it, at the time of the last arrival.

        Parameters
        ----------
        id : str or int
            As it was given to `step`.
        item : int or str, optional
            By default, the one that we took. Name it if a second item refuses: otherwise the call counts as a repeat.
        expert, advice : int, str or None, optional
            The new moves. The expert moves again only if it had chosen that item. By default a matcher asks its own
            expert and policy; a guard takes the request's preference for the expert, and else the heaviest edges.
        """
        return self.apply(Refusal(id, item, expert, advice))

    def reassign(self, id: Id, item: Move) -> Booking:
        """A person overrides a decision. The expert's ledger stays as it is.

        Parameters
        ----------
        id : str or int
            As it was given to `step`.
        item : int, str or None
            It must have an edge and room. Its job begins at the time of the last arrival. None drops our match.
        """
        return self.apply(Reassignment(id, item))

    def set_capacity(self, capacity: Any, new_items: bool = False) -> None:
        """Change capacities for the rest of the episode, on both ledgers. What is booked stays booked.

        Parameters
        ----------
        capacity : number, sequence or mapping by name
            A mapping changes only the items that it names. An item leaves with 0, and joins with more.
        new_items : bool, default False
            For a matcher: the mapping may name new items, as it may if the matcher was loaded with `new_items`.
            A guard must know all its items from the start, so give it those that may join with the capacity 0.
        """
        self.apply(CapacityChange(capacity, new_items))

    def _cancel(self, event: Cancellation) -> Booking:
        entry = self._bookings.find(event.id)
        if not entry.cancelled:
            entry.check_open(event.id, self._time.now)
            if event.time is not None and entry.time is not None:
                self._times.instant(self._time, event.time)
            for theirs in SIDES:
                _withdraw(self._episode, entry, theirs)
            entry.cancelled = True
            self.changes += 1
        return self.booking(event.id)

    def _end(self, event: Ending) -> Booking:
        episode = self._with_jobs("An end")
        entry = self._bookings.find(event.id)
        told = self._ends_told(event, entry)
        if all(job.told and job.match.end == end for job, end in told.values()):
            return self.booking(event.id)
        if entry.cancelled:
            entry.check_open(event.id, self._time.now)
        for own, end in told.values():
            if end != own.match.end:
                own.check_running(event.id, self._time.now)

        for theirs, job in enumerate(entry.jobs):
            if job and (theirs in told or not job.told):
                end = told[theirs][1] if theirs in told else _moved_alike(job, *told[not theirs])
                match = episode.move_end(job.match, end, bool(theirs))
                entry.jobs[theirs] = job._replace(match=match, told=theirs in told)
        self.changes += 1
        return self.booking(event.id)

    def _ends_told(self, event: Ending, entry: Entry) -> dict[int, tuple[Job, float]]:
        """By side, each job whose end the event gives, and that end. If only one side has a job, either time is its."""
        if event.time is None and event.expert_time is None:
            raise InputError("An end needs its time. For a job that is late, give an estimate, and correct it later.")
        if not any(entry.jobs):
            raise InputError(f"The request {event.id!r:.80} was skipped, so it has no job that could end.")
        times = [event.time, event.expert_time]
        told = {}
        for theirs, job in enumerate(entry.jobs):
            time = times[not theirs] if times[theirs] is None and entry.jobs[not theirs] is None else times[theirs]
            if job and time is not None:
                end = math.inf if time in (math.inf, "inf") else self._times.instant(self._time, time)
                if end < job.began:
                    raise InputError(f"The job {event.id!r:.80} cannot end at {time!s:.60}, which is before its start.")
                told[theirs] = job, end
        return told

    def _decline(self, event: Refusal) -> Decision:
        entry = self._bookings.find(event.id)
        item = None if event.item is None else self._read.move("item", event.item)
        holders = [job and job.match.item for job in entry.jobs]
        if entry.declined_unnamed if item is None else item in entry.declined and item not in holders:
            return entry.decision
        entry.check_open(event.id, self._time.now)
        item = holders[False] if item is None else item
        if item is None or item not in holders:
            kind = self._read.choices.kind
            whose = f"any {kind}" if item is None else f"{kind} {self.problem.name(item)}"
            raise InputError(f"The request {event.id!r:.80} is not with {whose}, so there is nothing to decline.")

        again = [holder == item for holder in holders]
        outcome = event.recorded or self._decided_again(event, entry, item, again)
        for theirs, move in zip(SIDES, (outcome.item, outcome.expert_item), strict=True):
            if again[theirs]:
                self._rebook(entry, move, theirs)
        if again[False]:
            self._note_decision(entry, outcome.source, outcome.reason)
            entry.declined_unnamed = event.item is None or entry.declined_unnamed
        entry.declined.append(item)
        self.changes += 1
        return entry.decision

    def _decided_again(self, event: Refusal, entry: Entry, item: int, again: list[bool]) -> Outcome:
        """On a copy, so that the players' memory of the episode has each request just once."""
        now = self._time.now
        trial = self._episode.fork()
        for theirs in SIDES:
            if again[theirs]:
                _withdraw(trial, entry, theirs)
        edges = self._as_offered_now(entry.edges.without({item, *entry.declined, *self._closed}))
        expert = self._experts_move(trial, edges, now, event.expert) if again[True] else SKIP
        advice = None
        if event.advice is not ...:
            advice = self._read.move("advice", event.advice)
        elif not self.has_policy:
            advice = heaviest_with_room(trial, edges, now, theirs=False)
        decision = trial.step(edges, self._time.progress, expert, advice)
        expert_item = None if trial.expert_move == SKIP else trial.expert_move

        standing = None if again[True] else entry.jobs[True]
        if standing and decision.item is None and decision.reason == OVERRULED:
            # The expert has not moved again. To follow it now may cost margin, so the guard judges that too.
            followed = trial.step(edges, self._time.progress, SKIP, standing.match.item)
            decision = followed.told("skip" if followed.item is None else "expert", OVERRULED)
        return Outcome(decision.item, expert_item, decision.source, decision.reason)

    def _as_offered_now(self, edges: ArrivalEdges) -> ArrivalEdges:
        """Where the expert needs a preference and none was given, it goes by weight."""
        fields = dict(edges.fields)
        if self._read.timed:
            fields[TIME.name] = self._time.now
        if self._by_preference:
            fields.setdefault(PREFERENCE.name, edges.weights.tolist())
        return edges._replace(fields=fields)

    def _reassign(self, event: Reassignment) -> Booking:
        entry = self._bookings.find(event.id)
        item = None if event.item is None else self._read.move("item", event.item)
        if entry.cancelled or item != entry.decision.item:
            entry.check_open(event.id, self._time.now)
            if item is not None:
                self._checked_choice("item", item, entry.edges, self._time.now)
            self._rebook(entry, item, theirs=False)
            self._note_decision(entry, "person", FORCED)
            entry.declined_unnamed = False
            self.changes += 1
        return self.booking(event.id)

    def _rebook(self, entry: Entry, item: int | None, theirs: bool) -> None:
        """One side's job gives way to a new one on this item, which has room."""
        _withdraw(self._episode, entry, theirs)
        entry.jobs[theirs] = None
        if item is not None:
            job = job_of(entry.edges, item, 0.0, self._time.now)
            entry.jobs[theirs] = job._replace(match=self._episode.enter(item, job.match.weight, job.match.end, theirs))

    def _note_decision(self, entry: Entry, source: str, reason: str) -> None:
        margin = self._episode.reassess()
        if (job := entry.jobs[False]) is None:
            entry.decision = Decision(None, source, 0.0, margin, None, reason)
        else:
            item = job.match.item
            entry.decision = Decision(item, source, job.match.gain, margin, self.problem.name(item), reason)

    def _set_capacity(self, event: CapacityChange) -> None:
        present = np.array(self.capacity)
        wanted = capacities_after(self.problem, present, self._read.capacities(event.capacity, None))
        if np.array_equal(wanted, present):
            return
        closed = self._closed
        if mode_of(self.problem, self.promise.disposal).drops:
            wanted, closed = with_free_disposal(self._episode, self.problem, wanted)
        self._episode.set_capacity(wanted)
        self._closed = closed
        self.changes += 1


def _withdraw(episode: Episode, entry: Entry, theirs: bool) -> None:
    if job := entry.jobs[theirs]:
        episode.withdraw(job.match, theirs)


def _moved_alike(job: Job, other: Job, others_end: float) -> float:
    """The end of a job that is as early or as late as the `other`."""
    if math.isinf(others_end) or math.isinf(other.planned_end):
        return max(others_end, job.began)
    return max(others_end + (job.planned_end - other.planned_end), job.began)
