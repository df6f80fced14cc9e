"""A stream in its present episode, and how it is read again from the journal."""

import heapq
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from lomar.serving.event_requests import event_of
from lomar.serving.events import Event, RecordedArrival
from lomar.serving.journal import Journal, StoredEpisode, totals_of
from lomar.serving.matcher import Matcher
from lomar.serving.requests import Answer, Request, edge_weights, record_of
from lomar.serving.timetable import Start


class Recorded(NamedTuple):
    """An arrival or another event, as a replay applies it."""

    arrivals: int  # that the episode had had, with this one
    serial: int  # 0 for an arrival
    event: Event
    request: Request
    answer: Answer


def history(journal: Journal, episode: int, costs: bool, arrivals: int = 0, last_event: int = 0) -> Iterator[Recorded]:
    """All that an episode has had, in order, after so many `arrivals` and after the event with that serial number."""
    decided = (
        Recorded(answer["arrival"], 0, record_of(request, answer, expert_move, costs), request, answer)
        for request, answer, expert_move in journal.arrivals(episode, arrivals)
    )
    told = (
        Recorded(own.after, own.serial, event_of(own.request, own.answer), own.request, own.answer)
        for own in journal.events(episode, last_event)
    )
    return heapq.merge(decided, told, key=lambda own: (own.arrivals, own.serial))


@dataclass
class OpenStream:
    """A stream in its present episode."""

    matcher: Matcher
    model: str  # its key in the journal
    episode: int | None = None  # the serial number; None until a request is kept
    began: float = field(default_factory=time.time)
    edges: int = 0
    weight: float = 0.0  # of all those edges
    last_event: int = 0  # the serial number of the latest that changed anything
    start: Start | None = None

    def count(self, request: Request, weights: list[float], came: float | None = None) -> None:
        """Take note of an arrival. By default it `came` just now."""
        if self.start is None:
            self.start = Start.of(self.matcher.time_form, request.get("time"), came or time.time())
        self.edges += len(weights)
        self.weight += sum(weights)

    def totals(self) -> dict[str, float]:
        own = self.matcher
        return totals_of(own.promise, own.bank, own.arrivals, own.reward, own.expert_reward, own.shortfall)


class Snapshot(NamedTuple):
    """A stream as it was after a request that is on disk. Its matcher may have moved on since."""

    stream: OpenStream
    state: dict[str, Any]

    @classmethod
    def of(cls, stream: OpenStream) -> Self:
        return cls(replace(stream), stream.matcher.state())

    def is_of(self, stored: StoredEpisode) -> bool:
        return (self.stream.episode, self.stream.model) == (stored.serial, stored.model)

    def restored(self) -> OpenStream:
        self.stream.matcher.restore(self.state)
        return replace(self.stream)


class Replayer:
    """The moves are booked as they were recorded, so no other processor or release can change a decision."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._templates: dict[str, Matcher] = {}  # by the model's key
        self._snapshots: dict[str, Snapshot | None] = {}  # by stream, for those that are watched

    def use(self, key: str, template: Matcher) -> None:
        """Let earlier models go. One that is needed again is read from the journal."""
        self._templates = {key: template}

    def watch(self, name: str) -> None:
        """From now on, a replay of this stream begins where its last one ended. Failed writes seldom come alone."""
        self._snapshots.setdefault(name, None)

    def forget(self, name: str) -> None:
        self._snapshots.pop(name, None)

    def replayed(self, stored: StoredEpisode) -> OpenStream:
        snapshot = self._snapshots.get(stored.stream)
        stream = snapshot.restored() if snapshot and snapshot.is_of(stored) else self._at_its_start(stored)
        matcher = stream.matcher
        booked = matcher.arrivals, stream.last_event
        for own in history(self._journal, stored.serial, bool(matcher.unserved_cost), *booked):
            matcher.apply(own.event)
            if isinstance(own.event, RecordedArrival):
                stream.count(own.request, edge_weights(matcher, own.request), stored.first_arrival or stored.began)
            else:
                stream.last_event = own.serial
        if stored.stream in self._snapshots and (matcher.arrivals, stream.last_event) > booked:
            self._snapshots[stored.stream] = Snapshot.of(stream)
        return stream

    def template(self, key: str) -> Matcher:
        """Of any model that the journal has."""
        if key not in self._templates:
            self._templates[key] = Matcher.from_recipe(self._journal.model_file(key), self._journal.model_settings(key))
        return self._templates[key]

    def _at_its_start(self, stored: StoredEpisode) -> OpenStream:
        matcher = self.template(stored.model).fresh()
        matcher.restore(stored.state)
        return OpenStream(matcher, stored.model, stored.serial, stored.began)
