"""A journal as a log and an items table, for training the next model; and its decisions."""

import contextlib
import datetime
import functools
import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.ids import id_of
from lomar.data.tables.recorded import as_metadata
from lomar.errors import InputError
from lomar.machine.files import replace_durably
from lomar.matching.fields import DURATION, FIELDS, PLAIN, Field
from lomar.serving.database import journal_in
from lomar.serving.events import RecordedArrival
from lomar.serving.exported_items import ExportedItems, StoredModel, spellings, valid
from lomar.serving.exported_times import Sent, exported_times
from lomar.serving.journal import SERVED, Journal, StoredEpisode
from lomar.serving.requests import MAX_WEIGHT, Answer, record_of
from lomar.text import counted, listed
from lomar.timing.form import TimeForm

TEXT = pa.string()
WHOLE = pa.int64()
NUMBER = pa.float64()
# Every file's columns. A row is a dict, and a file has those of these columns that its first row has.
COLUMNS = {
    "episode": TEXT,
    "arrival": WHOLE,
    "time": NUMBER,  # or timestamps
    "id": TEXT,
    **dict.fromkeys(("item", "source", "expert_item"), TEXT),
    "cost": NUMBER,
    **{field.name: NUMBER for field in FIELDS},
    **dict.fromkeys(("gain", "margin", "reward", "expert_reward", "floor"), NUMBER),
}
LOG = "log.parquet"
ITEMS = "items.parquet"
USUAL_ITEMS = "usual-items.parquet"
DECISIONS = "decisions.parquet"
ROWS_AT_ONCE = 100_000
Row = dict[str, Any]

log = logging.getLogger(__name__)


class Exported(NamedTuple):
    episodes: int
    items: str  # the file to train with, so that the next model has the usual capacities
    model: StoredModel  # the latest
    form: TimeForm = TimeForm()  # of the log's times


def export(
    state: Path,
    folder: Path,
    streams: Sequence[str] = (),
    finished: bool = False,
    since: datetime.date | None = None,
    until: datetime.date | None = None,
    latest: int | None = None,
) -> Exported:
    """Write the episodes of the days from `since` to `until`, in the order in which they began.

    `latest` keeps just so many of each stream, of those whose arrivals came in the form that the served model takes.
    It sees the journal as it was at one moment, so a server may go on writing.
    """
    if any((folder / name).exists() for name in (LOG, ITEMS, USUAL_ITEMS, DECISIONS)):
        raise InputError(f"{folder} holds an export already: choose another folder, or delete it.")
    path = journal_in(state)
    first = str(since or datetime.date.min)
    last = str(until or datetime.date.max)
    with contextlib.closing(Journal(path, writing=False)) as journal, journal.transaction():
        if unknown := sorted(set(streams) - set(names := journal.all_stream_names())):
            raise InputError(f"{path} has no stream {listed(unknown)}; it has {listed(names)}.")
        under_way = {episode.serial for episode in map(journal.present_episode, names) if episode}
        asked = [
            episode
            for episode in journal.episodes()
            if (not streams or episode.stream in streams) and first <= episode.day <= last
            if not (finished and episode.serial in under_way)
        ]
        if (since or until) and (count := sum(episode.pruned for episode in asked)):
            log.warning("Pruning took %s of those days.", counted(count, "episode"))
        if not (episodes := [own for own in asked if not own.pruned and next(journal.arrivals(own.serial), None)]):
            days = " on those days" * bool(since or until)
            raise InputError(f"{path} has no {'finished episode' if finished else 'arrivals'} to export{days}.")
        model = functools.cache(functools.partial(StoredModel.of, journal))
        served = model((journal.fact(SERVED) or {}).get("key", episodes[-1].model))
        episodes = (
            episodes
            if latest is None
            else _latest(episodes, latest, lambda own: model(own.model).takes == served.takes)
        )
        if not episodes or any(model(own.model).takes != served.takes for own in episodes):
            raise InputError(
                "Models took costs or durations on only some of these days, or other units: choose days with --since."
            )
        if count := sum(episode.serial in under_way for episode in episodes):
            log.warning("%d of these episodes are still under way; --finished leaves them out.", count)
        return _Tables(journal, episodes, model, served).write(folder)


def _latest(episodes: list[StoredEpisode], count: int, suits: Callable[[StoredEpisode], bool]) -> list[StoredEpisode]:
    taken = Counter[str]()
    kept = []
    for episode in reversed(episodes):
        taken[episode.stream] += 1
        if taken[episode.stream] <= count and suits(episode):
            kept.append(episode)
    return kept[::-1]


class _Tables:
    def __init__(
        self, journal: Journal, episodes: list[StoredEpisode], model: Callable[[str], StoredModel], latest: StoredModel
    ) -> None:
        self._journal = journal
        self._episodes = episodes
        self._model = model
        self._latest = latest
        self._costs = latest.unserved_cost is not None
        present = filter(None, map(journal.present_episode, sorted({own.stream for own in episodes})))
        self._items = ExportedItems(episodes, list(present), model, latest)
        self._streams = spellings(episode.stream for episode in episodes)
        sent = [Sent(functools.partial(self._sent, own), model(own.model).timeline, own.day) for own in episodes]
        self._times = exported_times(sent, latest.form, latest.problem.clock.length if latest.problem.clock else 0.0)
        self._too_heavy = 0
        self._fields = [DURATION] * latest.form.has_durations + self._plain_fields_given()

    def write(self, folder: Path) -> Exported:
        items = self._items
        form, times, _ = self._times
        daily = (row | {"episode": self._name(own)} for own in self._episodes for row in items.rows_of(own))
        unusual_end = items.differs(self._episodes[-1])
        files = {
            ITEMS: daily if any(map(items.differs, self._episodes)) else items.usual_rows(),
            **({USUAL_ITEMS: items.usual_rows()} if unusual_end else {}),
            DECISIONS: itertools.chain.from_iterable(map(self._decisions, self._episodes)),
            LOG: itertools.chain.from_iterable(itertools.starmap(self._edges, enumerate(self._episodes))),
        }
        metadata = as_metadata(form, [field.name for field in self._fields if field.plain])
        _write_all(folder, files, COLUMNS | {"time": times[0].type if times else NUMBER}, metadata)
        if self._too_heavy:
            log.warning("The log leaves out %s over %g.", counted(self._too_heavy, "weight"), MAX_WEIGHT)
        return Exported(len(self._episodes), USUAL_ITEMS if unusual_end else ITEMS, self._latest, form)

    def _name(self, episode: StoredEpisode) -> str:
        return f"{self._streams[episode.stream]}/{episode.number}"

    def _events(self, episode: StoredEpisode) -> Iterator[tuple[RecordedArrival, Answer]]:
        """Those that a replay applies, each with the answer that it got."""
        for request, answer, expert_move in self._journal.arrivals(episode.serial):
            yield record_of(request, answer, expert_move, self._costs), answer

    def _sent(self, episode: StoredEpisode) -> Iterator[Any]:
        return (event.arrival.time for event, _ in self._events(episode))

    def _plain_fields_given(self) -> list[Field]:
        """The log has a column for each that any arrival came with."""
        episodes = self._episodes if PLAIN else []
        given = {name for own in episodes for event, _ in self._events(own) for name in event.arrival.fields}
        return [field for field in PLAIN if field.name in given]

    def _edges(self, number: int, episode: StoredEpisode) -> Iterator[Row]:
        names = self._items.names_in(episode)
        model = self._model(episode.model)
        exported = self._items.spelled
        by_item = _ByItem(names, exported)
        column, no_edge = ("cost", math.nan) if self._costs else ("weight", 0.0)
        times = _stored(self._times.columns[number]) if self._times.columns else None

        for index, (event, answer) in enumerate(self._events(episode)):
            arrival = {"episode": self._name(episode), "arrival": answer["arrival"]}
            arrival |= {} if times is None else {"time": times[index]}
            weights = self._weights(by_item(event.arrival.weights))
            # A cost that saved nothing was no edge. It needed no duration, and its fields were not checked.
            edges = {item: own for item, own in weights.items() if own < (model.unserved_cost or math.inf)}
            weights = edges if DURATION in self._fields else weights
            time_unit = self._times.units[number][index] if self._times.units else None
            of_edges: dict[str, dict[str, Any]] = {}
            for field in self._fields:
                if field.owner == "arrival":
                    arrival[field.name] = self._cell(field, event.arrival.fields.get(field.name), model, time_unit)
                else:
                    given = by_item(event.arrival.fields.get(field.name)) if edges else {}
                    of_edges[field.name] = {
                        item: self._cell(field, given.get(item), model, time_unit) for item in edges
                    }
            # Rows that are no edge keep the order of the items, and the place of an arrival that has none.
            for item in exported.values() if not (number or index) else weights or [exported[names[0]]]:
                cells = {name: values.get(item) for name, values in of_edges.items()}
                yield arrival | {"item": item, column: weights.get(item, no_edge)} | cells

    def _cell(self, field: Field, given: Any, model: StoredModel, time_unit: str | None) -> float | None:
        """As the latest model reads what was `given` to this one."""
        if field is DURATION:
            return self._items.bare(model.form.duration(given, time_unit))
        return None if given is None or given == field.default else float(given)

    def _weights(self, given: dict[str, Any]) -> dict[str, float]:
        """Those that are edges, or costs, and that a table can hold."""
        weights = {item: own for item, own in given.items() if own is not None and (own > 0 or self._costs)}
        kept = {item: float(own) for item, own in weights.items() if own <= MAX_WEIGHT}
        if not self._costs:
            self._too_heavy += len(weights) - len(kept)
        return kept

    def _decisions(self, episode: StoredEpisode) -> Iterator[Row]:
        items = {None: None} | dict(enumerate(map(self._items.spelled.get, self._items.names_in(episode))))
        for event, answer in self._events(episode):
            key = None if answer.get("id") is None else valid(str(answer["id"]))
            moves = {"item": items[event.item], "expert_item": items[event.expert_item]}
            yield answer | {"episode": self._name(episode), "id": key} | moves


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


def _write_all(
    folder: Path, files: dict[str, Iterator[Row]], columns: dict[str, pa.DataType], metadata: dict[bytes, str]
) -> None:
    """None of them appears until all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {name: folder / f".{name}.draft" for name in files}
    try:
        for name, rows in files.items():
            first = next(rows)
            schema = pa.schema({key: kind for key, kind in columns.items() if key in first}, metadata)
            rows = itertools.chain([first], rows)
            with parquet.ParquetWriter(drafts[name], schema) as file:
                while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
                    file.write_table(pa.Table.from_pylist(some, schema))
        for name, draft in drafts.items():
            replace_durably(draft, folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
