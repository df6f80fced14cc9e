"""What a guard and a matcher share: one episode at a time, and how each event changes it."""

import bisect
import math
from abc import abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from lomar.engines.episode import Episode
from lomar.errors import InputError
from lomar.matching import SKIP, Promise
from lomar.matching.decision import ArrivalEdges, Decision
from lomar.matching.fields import DURATION, TIME
from lomar.serving.arrivals import ArrivalReader, Move
from lomar.serving.events import Beginning, Booking, Follower, Id, NewArrival, RecordedArrival, Reset
from lomar.serving.fields import with_fields
from lomar.serving.times import EpisodeTime, NumberedTimes, TimeReader

MoveFunction = Callable[[np.ndarray, np.ndarray], Move]  # (weights, room on the rule's own ledger) -> move


class Guarded(Follower):
    """An episode under a promise. Its subclasses say how one begins, and whose advice and expert it has."""

    has_players: ClassVar[bool]  # its own policy and expert move where an arrival does not say how they do
    promise: Promise
    episode: int  # its number
    bank: float  # with which it began
    _episode: Episode
    _read: ArrivalReader
    _times: TimeReader | NumberedTimes
    _rule: MoveFunction | None = None  # that moves for the expert
    _time: EpisodeTime
    _bookings: dict[Id, Booking]

    @property
    def arrivals(self) -> int:
        """How many this episode has had."""
        return self._episode.arrivals

    @property
    def reward(self) -> float:
        return self._episode.reward

    @property
    def expert_reward(self) -> float:
        return self._episode.expert_reward

    @property
    def floor(self) -> float:
        """The promise: `reward` is never below this."""
        return self.promise.floor(self.expert_reward, self.bank)

    @property
    def expert_move(self) -> int | None:
        """On the last arrival; None is a skip."""
        return None if self._episode.expert_move == SKIP else self._episode.expert_move

    @property
    def capacity(self) -> list[float]:
        """Of each item, in this episode."""
        return self._episode.capacity.tolist()

    @property
    def room(self) -> list[float]:
        """The capacity that each item has left, at the time of the last arrival."""
        every = range(len(self._episode.capacity))
        return self._episode.room(every, self._time.now, theirs=False).clip(0.0).astype(float).tolist()

    def booking(self, id: Id) -> Booking:
        """Look up what became of an arrival of this episode.

        Parameters
        ----------
        id : str or int
            As it was given to `step`. If several arrivals had it, the latest is found.

        Returns
        -------
        Booking

        Raises
        ------
        ValueError
            If no arrival of this episode had that id.
        """
        if (booking := self._bookings.get(_checked_id(id))) is None:
            raise InputError(f"No arrival of this episode has the id {id!r:.80}.")
        return booking

    def next_beginning(self, reset: Reset) -> Beginning:
        """That of the episode after this one, if it ended now."""
        bank = self.promise.next_bank(self.bank, self.reward, self.expert_reward)
        return Beginning(self.episode + 1, bank, reset.capacity, reset.new_items, self.handover())

    def handover(self) -> dict[str, Any]:
        """What the next episode takes over besides the bank, as JSON values."""
        return {}

    def _turn_over(self, event: Reset | Beginning) -> None:
        self._begin(self.next_beginning(event) if isinstance(event, Reset) else event)

    @abstractmethod
    def _begin(self, beginning: Beginning) -> None:
        """It ends with `_enter`."""

    def _enter(self, episode: Episode, number: int, bank: float) -> None:
        """Make this the present episode, with every item empty."""
        episode.begin(number, bank)
        self._episode = episode
        self.episode = number
        self.bank = bank
        self._time = EpisodeTime()
        self._bookings = {}

    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> Decision:
        """The time of one that has a `record` need not be within the limits, which may have been others then."""
        read = self._read
        episode = self._episode
        key = None if arrival.id is None else _checked_id(arrival.id)
        edges = read.edges(arrival.weights, episode.space)
        when = self._times.advanced(self._time, arrival.time, record is None)
        if arrival.fields or read.timed:
            stamp = None if arrival.time is None else when.present
            edges = with_fields(edges, read, arrival.fields, stamp, self._times.form)

        if record is not None:
            expert_move = read.move("expert", record.expert_item)
            decision = episode.step(edges, when.progress, expert_move, read.move("move", record.item), -math.inf)
        else:
            expert = arrival.expert
            if expert is ... and self._rule:
                room = episode.room(edges.items, when.now, theirs=True)
                expert = self._rule(edges.dense(len(room)), room)
            advice = None if arrival.advice is ... and self.has_players else read.move("advice", arrival.advice)
            theirs = None if expert is ... and self.has_players else read.move("expert", expert)
            decision = episode.step(edges, when.progress, theirs, advice)

        self._time = when
        if key is not None:
            self._bookings[key] = self._booking_of(key, edges, decision)
        return decision

    def _booking_of(self, key: Id, edges: ArrivalEdges, decision: Decision) -> Booking:
        """Of the arrival that was just decided."""
        end = None
        if self._read.timed and decision.item is not None:
            end = edges.fields[TIME.name] + edges.fields[DURATION.name][bisect.bisect_left(edges.items, decision.item)]
        time = self._time.now if self._read.timed or not math.isnan(self._time.progress) else None
        return Booking(key, decision.item, self.expert_move, decision.gain, time, end)


def _checked_id(key: Any) -> Id:
    if type(key) is int or isinstance(key, str):
        return key
    if isinstance(key, bool) or not isinstance(key, Integral):
        raise InputError(f"id={key!r:.60} is not allowed: expected a whole number or a string.")
    return int(key)
