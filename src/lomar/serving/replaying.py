"""A stream in its present episode, and how it is read again from the journal."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from lomar.serving.journal import Journal, StoredEpisode, totals_of
from lomar.serving.matcher import Matcher
from lomar.serving.requests import edge_weights, record_of


@dataclass
class OpenStream:
    """A stream in its present episode."""

    matcher: Matcher
    model: str  # its key in the journal
    episode: int | None = None  # the serial number; None until a request is kept
    began: float = field(default_factory=time.time)
    edges: int = 0
    weight: float = 0.0  # of all those edges

    def count(self, weights: list[float]) -> None:
        self.edges += len(weights)
        self.weight += sum(weights)

    def totals(self) -> dict[str, float]:
        own = self.matcher
        return totals_of(own.promise, own.bank, own.arrivals, own.reward, own.expert_reward)


class Snapshot(NamedTuple):
    """A stream as it was after an arrival that is on disk. Its matcher may have moved on since."""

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
        booked = stream.matcher.arrivals
        costs = bool(stream.matcher.unserved_cost)
        for request, answer, expert_move in self._journal.arrivals(stored.serial, after=booked):
            stream.matcher.apply(record_of(request, answer, expert_move, costs))
            stream.count(edge_weights(stream.matcher, request))
        if stored.stream in self._snapshots and stream.matcher.arrivals > booked:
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
