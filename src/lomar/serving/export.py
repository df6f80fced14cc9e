"""A journal as a log and an items table, for training the next model; and its decisions."""

import contextlib
import datetime
import functools
import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.ids import id_of
from lomar.data.tables.recorded import as_metadata
from lomar.errors import InputError
from lomar.machine.files import replace_durably
from lomar.serving.database import journal_in
from lomar.serving.exported_items import ExportedItems, StoredModel, spellings, valid
from lomar.serving.exported_times import Sent, exported_times
from lomar.serving.journal import SERVED, Journal, StoredEpisode
from lomar.serving.requests import MAX_WEIGHT, Request
from lomar.text import counted, listed
from lomar.timing.form import TimeForm

TEXT, WHOLE, NUMBER = pa.string(), pa.int64(), pa.float64()
# Every file's columns. A row is a dict, and a file has those of these columns that its first row has.
COLUMNS = {
    "episode": TEXT,
    "arrival": WHOLE,
    "time": NUMBER,  # or timestamps
    "id": TEXT,
    **dict.fromkeys(("item", "source", "expert_item"), TEXT),
    **dict.fromkeys(("weight", "cost", "duration", "capacity", "w_max", "d_min"), NUMBER),
    **dict.fromkeys(("gain", "margin", "reward", "expert_reward", "floor"), NUMBER),
}
LOG, ITEMS, USUAL_ITEMS, DECISIONS = "log.parquet", "items.parquet", "usual-items.parquet", "decisions.parquet"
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
    path, first, last = journal_in(state), str(since or datetime.date.min), str(until or datetime.date.max)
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
    taken, kept = Counter[str](), []
    for episode in reversed(episodes):
        taken[episode.stream] += 1
        if taken[episode.stream] <= count and suits(episode):
            kept.append(episode)
    return kept[::-1]


class _Tables:
    def __init__(
        self, journal: Journal, episodes: list[StoredEpisode], model: Callable[[str], StoredModel], latest: StoredModel
    ) -> None:
        self._journal, self._episodes, self._model, self._latest = journal, episodes, model, latest
        self._costs = latest.unserved_cost is not None
        present = filter(None, map(journal.present_episode, sorted({own.stream for own in episodes})))
        self._items = ExportedItems(episodes, list(present), model, latest)
        self._streams = spellings(episode.stream for episode in episodes)
        sent = [Sent(functools.partial(self._sent, own), model(own.model).timeline, own.day) for own in episodes]
        self._times = exported_times(sent, latest.form, latest.problem.clock.length if latest.problem.clock else 0.0)
        self._too_heavy = 0

    def write(self, folder: Path) -> Exported:
        items, (form, times, _) = self._items, self._times
        daily = (row | {"episode": self._name(own)} for own in self._episodes for row in items.rows_of(own))
        unusual_end = items.differs(self._episodes[-1])
        files = {
            ITEMS: daily if any(map(items.differs, self._episodes)) else items.usual_rows(),
            **({USUAL_ITEMS: items.usual_rows()} if unusual_end else {}),
            DECISIONS: itertools.chain.from_iterable(map(self._decisions, self._episodes)),
            LOG: itertools.chain.from_iterable(itertools.starmap(self._edges, enumerate(self._episodes))),
        }
        _write_all(folder, files, COLUMNS | {"time": times[0].type if times else NUMBER}, as_metadata(form))
        if self._too_heavy:
            log.warning("The log leaves out %s over %g.", counted(self._too_heavy, "weight"), MAX_WEIGHT)
        return Exported(len(self._episodes), USUAL_ITEMS if unusual_end else ITEMS, self._latest, form)

    def _name(self, episode: StoredEpisode) -> str:
        return f"{self._streams[episode.stream]}/{episode.number}"

    def _sent(self, episode: StoredEpisode) -> Iterator[Any]:
        return (request.get("time") for request, *_ in self._journal.arrivals(episode.serial))

    def _edges(self, number: int, episode: StoredEpisode) -> Iterator[Row]:
        names, model, exported = self._items.names_in(episode), self._model(episode.model), self._items.spelled
        spelled = {id_of(name): exported[name] for name in names} | {name: exported[name] for name in names}
        column, no_edge = ("cost", math.nan) if self._costs else ("weight", 0.0)
        times = _stored(self._times.columns[number]) if self._times.columns else None

        def by_item(values: Iterable[tuple[str, Any]]) -> dict[str | None, Any]:
            return {spelled.get(name) or spelled.get(id_of(name)): own for name, own in values}

        for index, (request, answer, _) in enumerate(self._journal.arrivals(episode.serial)):
            arrival = {"episode": self._name(episode), "arrival": answer["arrival"]}
            arrival |= {} if times is None else {"time": times[index]}
            edges, durations = by_item(self._weights(request, names)), {}
            if model.form.has_durations:
                # A cost that saved nothing needed no duration.
                edges = {item: own for item, own in edges.items() if own < (model.unserved_cost or math.inf)}
                given = list(_named(request.get("duration"), names)) if edges else []
                given_by_item = by_item(given) | {exported[name]: own for name, own in given if name in exported}
                unit = self._times.units[number][index] if self._times.units else None
                durations = {item: self._items.bare(model.form.duration(given_by_item[item], unit)) for item in edges}
            # Rows that are no edge keep the order of the items, and the place of an arrival that has none.
            for item in exported.values() if not (number or index) else edges or [exported[names[0]]]:
                held = {"duration": durations.get(item)} if model.form.has_durations else {}
                yield arrival | {"item": item, column: edges.get(item, no_edge)} | held

    def _weights(self, request: Request, names: list[str]) -> Iterator[tuple[str, float]]:
        for name, weight in _named(request["weights"], names):
            if weight is not None and (weight > 0 or (self._costs and weight == 0)):
                if weight <= MAX_WEIGHT:
                    yield name, float(weight)
                else:
                    self._too_heavy += not self._costs

    def _decisions(self, episode: StoredEpisode) -> Iterator[Row]:
        items = {None: None} | dict(enumerate(map(self._items.spelled.get, self._items.names_in(episode))))
        for request, answer, expert_move in self._journal.arrivals(episode.serial):
            key = None if request.get("id") is None else valid(str(request["id"]))
            moves = {"item": items[answer["item"]], "expert_item": items[expert_move]}
            yield answer | {"episode": self._name(episode), "id": key} | moves


def _named(values: Any, names: list[str]) -> Iterable[tuple[str, Any]]:
    """From a mapping, a list, or one value for all."""
    if isinstance(values, dict):
        return values.items()
    return zip(names, values if isinstance(values, list) else [values] * len(names), strict=True)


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
