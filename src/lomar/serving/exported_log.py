"""The rows of an exported log, made by following the journal's events."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, DURATION, MUST, PREFERENCE, Field
from lomar.serving.events import (
    Beginning,
    Cancellation,
    CapacityChange,
    Ending,
    Event,
    Follower,
    NewArrival,
    Reassignment,
    RecordedArrival,
    Refusal,
    Reset,
)
from lomar.serving.exported_cancellations import EpisodeTimes
from lomar.serving.exported_events import Fate, Job, Placed
from lomar.serving.exported_items import OWN_RULE, ExportedItems, Row, StoredModel
from lomar.serving.exported_times import ExportedTimes
from lomar.serving.journal import StoredEpisode
from lomar.serving.requests import MAX_WEIGHT


class LoggedEpisode(NamedTuple):
    stored: StoredEpisode
    name: str  # in the export
    model: StoredModel


class Heard(NamedTuple):
    """An event about an arrival."""

    event: Event
    placed: Placed  # once it had happened
    after: int | None  # so many arrivals of that arrival's episode; None if it came in a later one


class ExportedLog(Follower):
    """The episodes must begin in the order in which they are given. An arrival's `rows` come before the next event."""

    def __init__(
        self,
        episodes: Sequence[LoggedEpisode],
        items: ExportedItems,
        times: ExportedTimes,
        fields: list[Field],
        costs: bool,
    ) -> None:
        """The log has a column for each of the `fields`. With `costs`, arrivals gave those in place of weights."""
        self._episodes = episodes
        self._items = items
        self._times = times
        self._fields = fields
        self._costs = costs
        self._position = -1  # of the present episode among them
        self.too_heavy = 0  # weights that were left out

    def rows(self, events: Sequence[Heard]) -> list[Row]:
        """Of the arrival that was just applied, with all that has happened to it since."""
        for heard in events:
            self._heard = heard
            self.apply(heard.event)
        fate = self._fate
        shared = {"episode": self._episode.name, "arrival": self._first + self._index + 1}
        if self._own_times.cells:
            shared["time"] = self._own_times.cells[self._index]
        shared |= {field.name: self._of_arrival(field) for field in self._fields if field.owner == "arrival"}

        weights = {item: own for item, own in self._offered.items() if fate.keeps(item)}
        if self._absent and not fate.by_a_person:
            weights = {item: own for item, own in weights.items() if self._absent.isdisjoint(self._items.used_by(item))}
        edges = [item for item in weights if item in self._edges]
        of_edges = {field.name: self._of_edges(field, edges) for field in self._fields if field.owner == "edge"}
        column, no_edge = ("cost", math.nan) if self._costs else ("weight", 0.0)
        return [
            shared
            | {"item": item, column: weights.get(item, no_edge)}
            | {name: own.get(item) for name, own in of_edges.items()}
            for item in self._listed(weights, is_first=self._position == self._index == 0)
        ]

    def _turn_over(self, event: Reset | Beginning) -> None:
        self._position += 1
        self._episode = self._episodes[self._position]
        stored = self._episode.stored
        self._by_choice = self._items.choices_in(stored)
        self._by_item = self._items.items_in(stored)
        self._own_times = EpisodeTimes(self._times, self._position)
        self._absent = self._items.absent_at_first(stored)
        self._first = stored.state["arrivals"]  # those that came before the journal was begun
        self._index = -1  # of the latest arrival, among the others

    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> None:
        self._index += 1
        self._arrival = arrival
        weights = self._weights(self._by_choice(arrival.weights))
        # A cost that saved nothing was no edge. It needed no duration, and its fields were not checked.
        most = self._episode.model.unserved_cost or math.inf
        self._edges = {item: own for item, own in weights.items() if own < most}
        self._offered = self._edges if DURATION in self._fields else weights
        moves = (record.item, record.expert_item) if record else (None, None)
        jobs = [None if move is None else Job(self._by_choice.names[move]) for move in moves]
        self._fate = Fate(self._durations(), jobs, by_a_person=arrival.force is not None)

    def _cancel(self, event: Cancellation) -> None:
        times = self._own_times
        after = self._heard.after
        if (cell := times.told(self._index, event.time)) is None:
            cell = times.before_the_next(self._index, len(times.cells) if after is None else after - self._first)
        self._fate.cancelled = cell

    def _end(self, event: Ending) -> None:
        self._fate.end(self._heard.placed, [event.time is not None, event.expert_time is not None])

    def _decline(self, event: Refusal) -> None:
        self._fate.declined.add(self._heard.placed.declined or "")
        self._fate.rebook(self._heard.placed)

    def _reassign(self, event: Reassignment) -> None:
        self._fate.rebook(self._heard.placed)

    def _set_capacity(self, event: CapacityChange) -> None:
        for item, size in self._by_item(event.capacity).items():
            (self._absent.discard if size else self._absent.add)(item)

    def _listed(self, weights: dict[str, float], is_first: bool) -> list[str]:
        """Rows that are no edge keep the order of the items, and the place of an arrival that has none."""
        return list(self._items.spelled_choices.values()) if is_first else list(weights) or self._by_choice.names[:1]

    def _of_arrival(self, field: Field) -> Any:
        if field is CANCELLED:
            return self._fate.cancelled
        if field is MUST and self._fate.by_a_person and self._fate.jobs[0]:
            return 1.0
        return _cell(field, self._arrival.fields.get(field.name))

    def _of_edges(self, field: Field, edges: list[str]) -> dict[str, float | None]:
        """Durations are written as the latest model reads them."""
        fate = self._fate
        if field is DURATION:
            return {item: self._items.bare(fate.durations[item]) for item in edges}
        if field is ACTUAL_DURATION:
            return {item: self._items.bare(own) for item in edges if (own := fate.actual_duration(item)) is not None}
        given = self._arrival.fields.get(field.name)
        if field is PREFERENCE and given is None and self._episode.model.config["expert"] == OWN_RULE:
            return {job.item: 1.0 for job in fate.jobs[1:] if job}  # the request gave the rule's move instead
        by_item = self._by_choice(given) if edges and given is not None else {}
        return {item: _cell(field, by_item.get(item)) for item in edges}

    def _durations(self) -> dict[str, float]:
        """Of the arrival's edges, as its own model read them."""
        if not (DURATION in self._fields and self._edges):
            return {}
        unit = self._times.decided[self._position].units[self._index] if self._times.decided else None
        given = self._by_choice(self._arrival.fields.get(DURATION.name))
        return {item: self._episode.model.form.duration(given.get(item), unit) for item in self._edges}

    def _weights(self, given: dict[str, Any]) -> dict[str, float]:
        """Those that are edges, or costs, and that a table can hold."""
        weights = {item: own for item, own in given.items() if own is not None and (own > 0 or self._costs)}
        kept = {item: float(own) for item, own in weights.items() if own <= MAX_WEIGHT}
        if not self._costs:
            self.too_heavy += len(weights) - len(kept)
        return kept


def _cell(field: Field, given: Any) -> float | None:
    """A field's default is an empty cell."""
    return None if given is None or given == field.default else float(given)
