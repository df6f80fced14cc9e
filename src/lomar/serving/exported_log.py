"""The rows of an exported log, made by following the journal's events."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from lomar.data.tables.ids import id_of
from lomar.matching.fields import DURATION, Field
from lomar.serving.events import Beginning, Follower, NewArrival, RecordedArrival, Reset
from lomar.serving.exported_items import ExportedItems, Row, StoredModel
from lomar.serving.exported_times import ExportedTimes
from lomar.serving.journal import StoredEpisode
from lomar.serving.requests import MAX_WEIGHT


class LoggedEpisode(NamedTuple):
    stored: StoredEpisode
    name: str  # in the export
    model: StoredModel


class ExportedLog(Follower):
    """Applying an arrival gives its rows. The episodes must begin in the order in which they are given."""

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

    def _turn_over(self, event: Reset | Beginning) -> None:
        self._position += 1
        self._episode = self._episodes[self._position]
        self._names = self._items.names_in(self._episode.stored)
        self._by_item = _ByItem(self._names, self._items.spelled)
        self._own_times = _stored(self._times.columns[self._position]) if self._times.columns else None
        self._arrivals = 0

    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> list[Row]:
        index = self._arrivals
        self._arrivals += 1
        shared = {"episode": self._episode.name, "arrival": self._episode.stored.state["arrivals"] + self._arrivals}
        if self._own_times is not None:
            shared["time"] = self._own_times[index]

        weights = self._weights(self._by_item(arrival.weights))
        # A cost that saved nothing was no edge. It needed no duration, and its fields were not checked.
        edges = {item: own for item, own in weights.items() if own < (self._episode.model.unserved_cost or math.inf)}
        if DURATION in self._fields:
            weights = edges
        time_unit = self._times.units[self._position][index] if self._times.units else None
        of_edges: dict[str, dict[str, Any]] = {}
        for field in self._fields:
            given = arrival.fields.get(field.name)
            if field.owner == "arrival":
                shared[field.name] = self._cell(field, given, time_unit)
            else:
                by_item = self._by_item(given) if edges else {}
                of_edges[field.name] = {item: self._cell(field, by_item.get(item), time_unit) for item in edges}

        column, no_edge = ("cost", math.nan) if self._costs else ("weight", 0.0)
        return [
            shared
            | {"item": item, column: weights.get(item, no_edge)}
            | {name: own.get(item) for name, own in of_edges.items()}
            for item in self._listed(weights, is_first=self._position == index == 0)
        ]

    def _cancel(self, event: Any) -> None:
        raise NotImplementedError

    _end = _decline = _reassign = _set_capacity = _cancel

    def _listed(self, weights: dict[str, float], is_first: bool) -> list[str]:
        """Rows that are no edge keep the order of the items, and the place of an arrival that has none."""
        spelled = self._items.spelled
        return list(spelled.values()) if is_first else list(weights) or [spelled[self._names[0]]]

    def _cell(self, field: Field, given: Any, time_unit: str | None) -> float | None:
        """As the latest model reads what was `given` to this episode's."""
        if field is DURATION:
            return self._items.bare(self._episode.model.form.duration(given, time_unit))
        return None if given is None or given == field.default else float(given)

    def _weights(self, given: dict[str, Any]) -> dict[str, float]:
        """Those that are edges, or costs, and that a table can hold."""
        weights = {item: own for item, own in given.items() if own is not None and (own > 0 or self._costs)}
        kept = {item: float(own) for item, own in weights.items() if own <= MAX_WEIGHT}
        if not self._costs:
            self.too_heavy += len(weights) - len(kept)
        return kept


class _ByItem:
    """Puts what an arrival gave for its edges under the names that the items have in the export."""

    def __init__(self, names: list[str], exported: dict[str, str]) -> None:
        """`names` are the episode's items, by their positions."""
        self._names = [exported[name] for name in names]
        self._exact = dict(zip(names, self._names, strict=True))
        self._by_id = {id_of(name): own for name, own in self._exact.items()}

    def __call__(self, given: Any) -> dict[str, Any]:
        """From a list, one value for all, or a mapping, in which an item's very name beats another spelling."""
        if isinstance(given, list):
            return dict(zip(self._names, given, strict=True))
        if not isinstance(given, dict):
            return dict.fromkeys(self._names, given)
        found = {}
        for name, value in given.items():
            if name in self._exact:
                found[self._exact[name]] = value
            elif (item := self._by_id.get(id_of(name))) is not None:
                found.setdefault(item, value)
        return found


def _stored(times: pa.Array) -> list[Any]:
    """Timestamps as the counts that they are stored as."""
    return (times.cast(pa.int64()) if pa.types.is_timestamp(times.type) else times).to_pylist()
