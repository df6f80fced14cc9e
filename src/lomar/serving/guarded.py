"""What a guard and a matcher share: one episode at a time, and how arrivals and resets change it."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from types import EllipsisType
from typing import Any, ClassVar, Self

import numpy as np

from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.episode import Episode
from lomar.errors import InputError, flag
from lomar.matching import SKIP, Problem, Promise
from lomar.matching.decision import FORCED, NO_ROOM, ArrivalEdges, Decision
from lomar.matching.fields import HINT, MUST, PREFERENCE
from lomar.serving.arrivals import ArrivalReader, Move
from lomar.serving.bookings import Booking, Bookings, Entry, checked_id, job_of
from lomar.serving.events import Beginning, Follower, Id, NewArrival, RecordedArrival, Reset
from lomar.serving.fields import with_fields
from lomar.serving.running import handed_on, taken_over
from lomar.serving.times import EpisodeTime, NumberedTimes, TimeReader

MoveFunction = Callable[[np.ndarray, np.ndarray], Move]  # (weights, each item's room on its own ledger) -> move
ANY_MARGIN = -math.inf  # the bar for a move that is not the guard's to judge


class Guarded(Follower):
    """An episode under a promise. Its subclasses say how one begins, and whose advice and expert it has."""

    has_policy: ClassVar[bool]  # which advises where an arrival gives no advice
    promise: Promise
    problem: Problem  # with the capacities with which the episode began
    episode: int  # its number
    bank: float  # with which it began
    _episode: Episode
    _read: ArrivalReader
    _times: TimeReader | NumberedTimes
    _rule: MoveFunction | None = None  # that moves for the expert
    _by_preference: bool  # the expert is the user's own rule
    _by_hints = False  # the policy was trained with hints
    _time: EpisodeTime
    _bookings: Bookings
    _closed: frozenset[int]  # with free disposal, the items that take no new arrival

    @property
    def item_names(self) -> list[str]:
        """In the order of the capacities and, unless there are bundles, of the weights."""
        return self.problem.names

    @property
    def bundle_names(self) -> list[str] | None:
        """In the order of the weights; None if there are no bundles."""
        return self.problem.choice_names if self.problem.bundles else None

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
        """The promise: `reward` is never below this, less the `shortfall`."""
        return self.promise.floor(self.expert_reward, self.bank)

    @property
    def shortfall(self) -> float:
        """By how much events have left the margin below 0. No ordinary arrival raises it."""
        return self._episode.shortfall

    @property
    def margin(self) -> float:
        """The reward to spare now, on the worst possible future. It is worked out on a copy of the episode."""
        return self._episode.fork().reassess()

    @property
    def expert_move(self) -> int | None:
        """On the last arrival; None is a skip."""
        return None if self._episode.expert_move == SKIP else self._episode.expert_move

    @property
    def capacity(self) -> list[float]:
        """Of each item, at present."""
        return self._with_closed(self._episode.capacity)

    @property
    def room(self) -> list[float]:
        """The capacity that each item has left, at the time of the last arrival."""
        every = range(len(self._episode.capacity))
        return self._with_closed(self._episode.room(every, self._time.now, theirs=False).clip(0.0))

    def booking(self, id: Id) -> Booking:
        """Look up what has become of an arrival of this episode, or of a job that ran on into it.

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
            If no such arrival had that id.
        """
        return self._bookings.find(id).booking(checked_id(id), self._time.now, self._read.timed)

    def next_beginning(self, reset: Reset) -> Beginning:
        """That of the episode after this one, if it ended now."""
        left_over = self.promise.left_over(self.bank, self.reward, self.expert_reward, self.shortfall)
        beginning = Beginning(self.episode + 1, left_over, reset.capacity, reset.new_items, self.handover())
        if not (self.problem.keep_running if reset.keep_running is None else flag("keep_running", reset.keep_running)):
            return replace(beginning, bank=self.promise.bank_from(left_over))
        running = handed_on(self._with_jobs("keep_running").running(), self._bookings, self.problem)
        return replace(beginning, running=running | {"time": self._time.plain()})

    def handover(self) -> dict[str, Any]:
        """What the next episode takes over besides the bank, as JSON values."""
        return {}

    def _turn_over(self, event: Reset | Beginning) -> None:
        beginning = self.next_beginning(event) if isinstance(event, Reset) else event
        if beginning.running is None or not self._read.timed:
            capped = beginning.bank if beginning.running is None else self.promise.bank_from(beginning.bank)
            return self._begin(replace(beginning, bank=capped))
        self._begin(beginning)
        running, self._bookings = taken_over(beginning.running, self._read.items.index_of)
        self.bank = self._with_jobs("keep_running").take_over(running, beginning.bank)
        self._time = EpisodeTime.running_on(beginning.running["time"])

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
        self._bookings = Bookings()
        self._closed = frozenset()

    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> Decision:
        """The time of one that has a `record` need not be within the limits, which may have been others then."""
        read = self._read
        episode = self._episode
        key = None if arrival.id is None else checked_id(arrival.id)
        edges = offered = read.edges(arrival.weights, episode.space)
        when = self._times.advanced(self._time, arrival.time, record is None)
        if when.end and not self._time.end:
            self._with_jobs("until").end_at(when.end.instant)
        if arrival.fields or read.timed:
            stamp = None if arrival.time is None else when.present
            edges = offered = with_fields(edges, read, arrival.fields, stamp, self._times.form)
        if key is not None:
            offered = ArrivalEdges(edges.items.copy(), edges.weights.copy(), edges.fields)
            episode.expect_events()
        if self._closed:
            edges = edges.without(self._closed)

        if record is not None:
            moves = read.move("expert", record.expert_item), read.move("move", record.item)
            decision = episode.step(edges, when.progress, *moves, ANY_MARGIN)
            if record.reason:
                decision = decision.told(record.source, record.reason)
        else:
            theirs = self._experts_move(episode, edges, when.now, arrival.expert)
            if arrival.force is None:
                advice = None if arrival.advice is ... and self.has_policy else read.move("advice", arrival.advice)
                if advice is None and self._by_hints and HINT.name not in edges.fields and len(edges.items):
                    raise InputError("The model was trained with hints, so an arrival needs its hint, even if it is 0.")
                decision = episode.step(edges, when.progress, theirs, advice)
            else:
                forced = self._checked_choice("force", arrival.force, offered, when.now)
                decision = episode.step(edges, when.progress, theirs, forced, ANY_MARGIN)

        if arrival.force is not None:
            episode.reassess()
            decision = decision.told("person", FORCED)
        elif self._closed and len(offered.items) and not len(edges.items):
            decision = decision.told(decision.source, NO_ROOM)
        self._time = when
        if key is not None:
            self._bookings[key] = self._entry_of(offered, decision)
        return decision

    def _experts_move(
        self, episode: Episode, edges: ArrivalEdges, now: float, given: Move | EllipsisType
    ) -> int | None:
        """None leaves it to the episode's own expert."""
        if given is not ...:
            return self._read.move("expert", given)
        if self._rule:
            room = episode.room(edges.items, now, theirs=True)
            move = self._read.move("expert", self._rule(edges.dense(self.problem.n_choices), room))
            if move == SKIP and edges.fields.get(MUST.name):
                return heaviest_with_room(episode, edges, now, theirs=True)
            return move
        if self._by_preference and PREFERENCE.name not in edges.fields and len(edges.items):
            raise InputError("The expert is your own rule, so an arrival needs its preference, or the expert's move.")
        return None

    def _checked_choice(self, role: str, move: Move, edges: ArrivalEdges, now: float) -> int:
        """What a person chose, which must have an edge and room."""
        item = self._read.move(role, move)
        chosen = f"{self._read.choices.kind.capitalize()} {self.problem.name(item)}"
        if edges.edge_to(item) is None:
            raise InputError(f"{chosen} has no edge in this request, so it cannot take it.")
        if item in self._closed or not self._episode.can_take(item, now, theirs=False):
            raise InputError(f"{chosen} has no room. Free a place first, or raise its capacity.")
        return item

    def _entry_of(self, edges: ArrivalEdges, decision: Decision) -> Entry:
        """Of the arrival that was just decided."""
        now = self._time.now
        episode = self._episode
        ours = None if decision.item is None else job_of(edges, decision.item, decision.gain, now)
        theirs = None if episode.expert_move == SKIP else job_of(edges, episode.expert_move, episode.expert_gain, now)
        has_time = self._read.timed or not math.isnan(self._time.progress)
        return Entry(edges, now if has_time else None, decision, [ours, theirs])

    def _forked(self) -> Self:
        """A copy on which an arrival can be tried."""
        other = copy.copy(self)
        other._episode = self._episode.fork()
        other._bookings = Bookings()
        return other

    def _with_jobs(self, asked: str) -> CompiledEpisode:
        """The episode, for something that needs places to come back."""
        if not (self._read.timed and isinstance(self._episode, CompiledEpisode)):
            raise InputError(f"{asked} needs jobs that end, but places do not come back here: there are no durations.")
        return self._episode

    def _with_closed(self, of_items: np.ndarray) -> list[float]:
        values = of_items.astype(float)
        values[list(self._closed)] = 0.0
        return values.tolist()


def heaviest_with_room(episode: Episode, edges: ArrivalEdges, now: float, theirs: bool) -> int:
    """The choice, or `SKIP`."""
    by_weight = edges.items[np.argsort(-edges.weights, kind="stable")].tolist()
    return next((item for item in by_weight if episode.can_take(item, now, theirs)), SKIP)
