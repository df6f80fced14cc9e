"""A journal as a log and an items table, for training the next model; and its decisions."""

import contextlib
import datetime
import functools
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables.recorded import as_metadata
from lomar.errors import InputError
from lomar.machine.files import replace_durably
from lomar.matching.fields import DURATION, FIELDS, PLAIN, Field
from lomar.serving.database import journal_in
from lomar.serving.events import Beginning, RecordedArrival
from lomar.serving.exported_items import ExportedItems, StoredModel, spellings, valid
from lomar.serving.exported_log import ExportedLog, LoggedEpisode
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
        self._fields = ([DURATION] if latest.form.has_durations else []) + self._plain_fields_given()

    def write(self, folder: Path) -> Exported:
        items = self._items
        form, times, _ = self._times
        daily = (row | {"episode": self._name(own)} for own in self._episodes for row in items.rows_of(own))
        unusual_end = items.differs(self._episodes[-1])
        logged = [LoggedEpisode(own, self._name(own), self._model(own.model)) for own in self._episodes]
        exported = ExportedLog(logged, items, self._times, self._fields, self._costs)
        files = {
            ITEMS: daily if any(map(items.differs, self._episodes)) else items.usual_rows(),
            **({USUAL_ITEMS: items.usual_rows()} if unusual_end else {}),
            DECISIONS: itertools.chain.from_iterable(map(self._decisions, self._episodes)),
            LOG: self._log_rows(exported),
        }
        metadata = as_metadata(form, [field.name for field in self._fields if field.plain])
        _write_all(folder, files, COLUMNS | {"time": times[0].type if times else NUMBER}, metadata)
        if exported.too_heavy:
            log.warning("The log leaves out %s over %g.", counted(exported.too_heavy, "weight"), MAX_WEIGHT)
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

    def _log_rows(self, exported: ExportedLog) -> Iterator[Row]:
        for episode in self._episodes:
            exported.apply(Beginning(episode.number, episode.state["bank"], episode.state["capacity"]))
            for event, _ in self._events(episode):
                yield from exported.apply(event)

    def _decisions(self, episode: StoredEpisode) -> Iterator[Row]:
        items = {None: None} | dict(enumerate(map(self._items.spelled.get, self._items.names_in(episode))))
        for event, answer in self._events(episode):
            key = None if answer.get("id") is None else valid(str(answer["id"]))
            moves = {"item": items[event.item], "expert_item": items[event.expert_item]}
            yield answer | {"episode": self._name(episode), "id": key} | moves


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
