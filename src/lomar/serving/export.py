"""A journal as a log with its items and bundles, for training the next model; and its decisions and events."""

import contextlib
import datetime
import functools
import itertools
import json
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from lomar.data.ending import setting_of
from lomar.data.tables.recorded import BUNDLES, DECISIONS, ITEMS, LOG, as_metadata
from lomar.errors import InputError
from lomar.machine.files import replace_durably
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, DURATION, FIELDS, MUST, PLAIN, PREFERENCE, Field
from lomar.serving.database import journal_in
from lomar.serving.event_requests import event_of
from lomar.serving.events import Beginning, CapacityChange, Id, RecordedArrival
from lomar.serving.exported_bundles import agree
from lomar.serving.exported_cancellations import go_on
from lomar.serving.exported_events import Placed
from lomar.serving.exported_items import OWN_RULE, ExportedItems, StoredModel
from lomar.serving.exported_log import ExportedLog, Heard, LoggedEpisode
from lomar.serving.exported_names import spellings, valid
from lomar.serving.exported_times import Sent, exported_times
from lomar.serving.journal import SERVED, Journal, StoredEpisode, StoredEvent
from lomar.serving.replaying import history
from lomar.serving.requests import MAX_WEIGHT, Answer, key_of, kind_of, record_of
from lomar.serving.resets import runs_on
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
    "after_arrival": WHOLE,
    **dict.fromkeys(("event", "id", "event_id", "request", "bundle", "item", "source", "reason", "expert_item"), TEXT),
    "size": WHOLE,
    "cost": NUMBER,
    **{field.name: NUMBER for field in FIELDS},
    **dict.fromkeys(("gain", "margin", "reward", "expert_reward", "floor", "shortfall"), NUMBER),
}
USUAL_ITEMS = "usual-items.parquet"
EVENTS = "events.parquet"
ROWS_AT_ONCE = 100_000
# By kind of event, the column of the log that tells of it.
SHOWN_IN = {"cancel": CANCELLED, "end": ACTUAL_DURATION, "reassign": MUST}
Row = dict[str, Any]

log = logging.getLogger(__name__)


class Exported(NamedTuple):
    episodes: int
    items: str  # the file to train with, so that the next model has the usual capacities
    model: StoredModel  # the latest
    form: TimeForm = TimeForm()  # of the log's times
    keep_running: bool = False  # jobs ran on from one episode into the next, and the log's times allow for that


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
    if any((folder / name).exists() for name in (LOG, ITEMS, USUAL_ITEMS, BUNDLES, DECISIONS, EVENTS)):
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
        if latest is not None:
            suits = functools.cache(lambda key: _suits(model(key), served))
            episodes = _latest(episodes, latest, lambda own: suits(own.model))
            if not episodes:
                raise InputError(
                    "The latest days were served by a model with other bundles, costs, durations, units or another "
                    "end. Wait until the present one has finished a day."
                )
        if any(model(own.model).takes != served.takes for own in episodes):
            raise InputError(
                "Models took bundles, costs or durations on only some of these days, or other units: "
                "choose days with --since."
            )
        if count := sum(episode.serial in under_way for episode in episodes):
            log.warning("%d of these episodes are still under way; --finished leaves them out.", count)
        no_arrivals = [own for own in asked if not own.pruned and not next(journal.arrivals(own.serial), None)]
        return _Tables(journal, episodes, model, served, no_arrivals).write(folder)


def _suits(model: StoredModel, served: StoredModel) -> bool:
    return model.takes == served.takes and agree(model.problem, served.problem) and _ends_alike(model, served)


def _ends_alike(model: StoredModel, served: StoredModel) -> bool:
    """Otherwise it may have taken arrivals that come after the end of the one that is served."""
    if not served.problem.has_end:
        return True
    return setting_of(model.problem, model.form) == setting_of(served.problem, served.form)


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
        self,
        journal: Journal,
        episodes: list[StoredEpisode],
        model: Callable[[str], StoredModel],
        latest: StoredModel,
        no_arrivals: list[StoredEpisode],
    ) -> None:
        """Of the episodes that had `no_arrivals`, only the events are written."""
        self._journal = journal
        self._episodes = episodes
        self._with_events = {own.serial: own for own in (*episodes, *no_arrivals)}
        self._model = model
        self._latest = latest
        self._costs = latest.unserved_cost is not None
        present = filter(None, map(journal.present_episode, sorted({own.stream for own in episodes})))
        self._items = ExportedItems(episodes, list(present), model, latest, self._capacity_changes)
        self._streams = spellings(episode.stream for episode in self._with_events.values())
        sent = [Sent(functools.partial(self._sent, own), model(own.model).timeline, own.day) for own in episodes]
        self._times = exported_times(sent, latest.form, latest.problem.clock.length if latest.problem.clock else 0.0)
        self._fields = ([DURATION] if latest.form.has_durations else []) + self._optional_fields()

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
            **({BUNDLES: items.bundles.rows(with_bounds=not self._costs)} if items.bundles else {}),
            DECISIONS: itertools.chain.from_iterable(map(self._decisions, self._episodes)),
            LOG: self._log_rows(exported),
        }
        if next(self._event_rows(), None):
            files[EVENTS] = self._event_rows()
        named = [field.name for field in self._fields if field is not DURATION]
        metadata = as_metadata(form, named, self._latest.problem.daily_end)
        kinds = dict.fromkeys(("time", CANCELLED.name), times[0].type if times else NUMBER)
        _write_all(folder, files, COLUMNS | kinds, metadata)
        if exported.too_heavy:
            log.warning("The log leaves out %s over %g.", counted(exported.too_heavy, "weight"), MAX_WEIGHT)
        return Exported(len(self._episodes), USUAL_ITEMS if unusual_end else ITEMS, self._latest, form, self._runs_on())

    def _runs_on(self) -> bool:
        if not (self._latest.problem.keep_running or runs_on(self._episodes[-1].state)):
            return False
        if not (usable := go_on(self._times)):
            log.warning("Jobs ran past resets, but these episodes overlap. To train so, export one --stream alone.")
        return usable

    def _name(self, episode: StoredEpisode) -> str:
        return f"{self._streams[episode.stream]}/{episode.number}"

    def _arrivals(self, episode: StoredEpisode) -> Iterator[tuple[RecordedArrival, Answer]]:
        """As a replay applies them, each with the answer that it got."""
        for request, answer, expert_move in self._journal.arrivals(episode.serial):
            yield record_of(request, answer, expert_move, self._costs), answer

    def _events_about(self, episode: StoredEpisode) -> Iterator[StoredEvent]:
        """Those about its arrivals, in whichever episode they came."""
        yield from (own for own in self._journal.events(episode.serial) if own.about == episode.serial)
        yield from self._journal.later_events(episode.serial)

    def _capacity_changes(self, episode: StoredEpisode) -> Iterator[dict[str, float]]:
        return (own.answer["capacity"] for own in self._journal.events(episode.serial) if "capacity" in own.request)

    def _sent(self, episode: StoredEpisode) -> Iterator[Any]:
        return (event.arrival.time for event, _ in self._arrivals(episode))

    def _optional_fields(self) -> list[Field]:
        """The log has a column for each that any arrival came with, or that an event or the expert calls for."""
        needed: set[str] = set()
        for episode in self._episodes:
            for event, _ in self._arrivals(episode):
                needed.update(event.arrival.fields, [] if event.arrival.force is None else [MUST.name])
            kinds = {kind_of(own.request) for own in self._events_about(episode)}
            needed.update(field.name for kind, field in SHOWN_IN.items() if kind in kinds)
            if self._model(episode.model).config["expert"] == OWN_RULE:
                needed.add(PREFERENCE.name)
        return [field for field in (*PLAIN, CANCELLED, ACTUAL_DURATION) if field.name in needed]

    def _log_rows(self, exported: ExportedLog) -> Iterator[Row]:
        for episode in self._episodes:
            exported.apply(Beginning(episode.number, episode.state["bank"], episode.state["capacity"]))
            heard = self._heard(episode)
            for own in history(self._journal, episode.serial, self._costs):
                if isinstance(own.event, RecordedArrival):
                    exported.apply(own.event)
                    yield from exported.rows(heard.get(own.event.arrival.id, ()))
                elif isinstance(own.event, CapacityChange):
                    exported.apply(CapacityChange(own.answer["capacity"]))

    def _heard(self, episode: StoredEpisode) -> dict[Id | None, list[Heard]]:
        """By id, the events about each of its arrivals."""
        names_in = functools.cache(lambda serial: self._spelled_in(self._journal.episode(serial)))
        heard: dict[Id | None, list[Heard]] = defaultdict(list)
        for own in self._events_about(episode):
            placed = Placed.of(own.answer, names_in(own.episode))
            after = own.after if own.episode == episode.serial else None
            heard[key_of(own.answer["id"])].append(Heard(event_of(own.request), placed, after))
        return heard

    def _spelled_in(self, episode: StoredEpisode) -> dict[int | None, str | None]:
        """By their positions, the names that its items, or its bundles, have in the export."""
        return dict(enumerate(self._items.choices_in(episode).names))

    def _decisions(self, episode: StoredEpisode) -> Iterator[Row]:
        items = self._spelled_in(episode)
        for event, answer in self._arrivals(episode):
            moves = {"item": items.get(event.item), "expert_item": items.get(event.expert_item)}
            row = {"reason": None, "shortfall": 0.0} | answer  # earlier releases gave neither
            yield row | {"episode": self._name(episode), "id": _text(answer.get("id"))} | moves

    def _event_rows(self) -> Iterator[Row]:
        """By episode. Events about its jobs that came in one which is not exported follow its own."""
        for serial, episode in sorted(self._with_events.items()):
            yield from (_event_row(own, self._name(episode)) for own in self._journal.events(serial))
            for own in self._journal.later_events(serial):
                if own.episode not in self._with_events:
                    yield _event_row(own, self._name(self._journal.episode(own.episode)))


def _event_row(event: StoredEvent, episode: str) -> Row:
    request, answer = event.request, event.answer
    row = {"episode": episode, "after_arrival": event.after, "event": kind_of(request), "request": json.dumps(request)}
    row |= {"id": _text(answer.get("id")), "event_id": _text(request.get("event_id"))}
    return row | {figure: answer[figure] for figure in ("reward", "expert_reward", "floor", "shortfall")}


def _text(key: Any) -> str | None:
    return None if key is None else valid(str(key))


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
