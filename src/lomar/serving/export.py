"""A journal as a log and an items table, for training the next model; and its decisions."""

import contextlib
import datetime
import functools
import io
import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import torch
from pyarrow import parquet

from lomar.data.tables.ids import id_of
from lomar.data.tables.options import Reading
from lomar.data.tables.times import TimeOptions
from lomar.errors import InputError
from lomar.matching import Problem
from lomar.serving.database import journal_in
from lomar.serving.journal import SERVED, Journal, StoredEpisode
from lomar.serving.requests import MAX_WEIGHT, Request
from lomar.serving.times import time_columns
from lomar.text import counted, listed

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
MAX_CAPACITY = 2.0**53  # that an items table may have
Row = dict[str, Any]

log = logging.getLogger(__name__)


class StoredModel(NamedTuple):
    """What an export needs of a model. Its classes, which may be a plugin's, need not be at hand."""

    config: dict[str, Any]  # with the promise under which it was served
    problem: Problem
    reading: Reading

    @classmethod
    def of(cls, journal: Journal, key: str) -> "StoredModel":
        settings = journal.model_settings(key)
        config = torch.load(io.BytesIO(journal.model_file(key)), map_location="cpu", weights_only=True)["config"]
        return cls(config | settings["switch"], Problem.of(**settings["problem"]), Reading.among(config["dataset"]))

    @property
    def takes(self) -> tuple[bool, bool]:
        """Whether its arrivals give costs, and durations."""
        return self.reading.unserved_cost is not None, self.problem.d_min is not None


class Exported(NamedTuple):
    episodes: int
    items: str  # the file to train with, so that the next model has the usual capacities
    model: StoredModel  # the latest


def export(
    state: Path,
    folder: Path,
    streams: Sequence[str] = (),
    finished: bool = False,
    since: datetime.date | None = None,
    until: datetime.date | None = None,
) -> Exported:
    """Write the episodes of the days from `since` to `until`, in the order in which they began.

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
        if count := sum(episode.serial in under_way for episode in episodes):
            log.warning("%d of these episodes are still under way; --finished leaves them out.", count)
        return _Tables(journal, episodes).write(folder)


class _Tables:
    def __init__(self, journal: Journal, episodes: list[StoredEpisode]) -> None:
        self._journal, self._episodes = journal, episodes
        self._model = functools.cache(functools.partial(StoredModel.of, journal))
        self._latest = self._model((journal.fact(SERVED) or {}).get("key", episodes[-1].model))
        self._costs, self._durations = self._latest.takes
        if any(self._model(own.model).takes != self._latest.takes for own in episodes):
            raise InputError("Models took costs or durations on only some of these days: choose days with --since.")
        # In the order of the latest model, so that a position means the same to the next one.
        self._usual: dict[str, float] = dict.fromkeys(self._latest.problem.names, 0.0)
        self._w_max: dict[str, float] = {}
        self._d_min: dict[str, float] = {}
        for problem in (*map(self._usual_problem, episodes), self._latest.problem):
            self._usual |= dict(zip(problem.names, problem.capacity.tolist(), strict=True))
            for name, bound in zip(problem.names, problem.w_max.tolist(), strict=True):
                self._w_max[name] = max(bound, self._w_max.get(name, 0.0))
            for name, bound in zip(
                problem.names, () if problem.d_min is None else problem.d_min.tolist(), strict=False
            ):
                self._d_min[name] = min(bound, self._d_min.get(name, math.inf))
        current = {*self._latest.problem.names, *(name for own in episodes for name in own.state["new_items"])}
        self._usual = {name: size if name in current else 0.0 for name, size in self._usual.items()}
        self._items, self._streams = _spellings(self._usual), _spellings(episode.stream for episode in episodes)
        self._too_heavy = 0

    def write(self, folder: Path) -> Exported:
        episodes = self._episodes
        differ = [self._capacities(episode) != self._usual for episode in episodes]
        daily = (row | {"episode": self._name(own)} for own in episodes for row in self._limits(self._capacities(own)))
        readings = [self._model(episode.model) for episode in episodes]
        times = time_columns([functools.partial(self._times, own) for own in episodes], list(map(_options, readings)))
        files = {
            ITEMS: daily if any(differ) else self._limits(self._usual),
            **({USUAL_ITEMS: self._limits(self._usual)} if differ[-1] else {}),
            DECISIONS: itertools.chain.from_iterable(map(self._decisions, episodes)),
            LOG: itertools.chain.from_iterable(itertools.starmap(self._edges, itertools.zip_longest(episodes, times))),
        }
        _write_all(folder, files, COLUMNS | {"time": times[0].type if times else NUMBER})
        if self._too_heavy:
            log.warning("The log leaves out %s over %g.", counted(self._too_heavy, "weight"), MAX_WEIGHT)
        return Exported(len(episodes), USUAL_ITEMS if differ[-1] else ITEMS, self._latest)

    def _name(self, episode: StoredEpisode) -> str:
        return f"{self._streams[episode.stream]}/{episode.number}"

    def _usual_problem(self, episode: StoredEpisode) -> Problem:
        problem, new = self._model(episode.model).problem, episode.state["new_items"]
        return problem.with_new_items(new) if new else problem

    def _capacities(self, episode: StoredEpisode) -> dict[str, float]:
        problem = self._usual_problem(episode)
        sizes = episode.state["capacity"] or problem.capacity.tolist()
        return dict.fromkeys(self._usual, 0.0) | dict(zip(problem.names, sizes, strict=True))

    def _limits(self, capacities: dict[str, float]) -> Iterator[Row]:
        for name, size in capacities.items():
            bound = {} if self._costs else {"w_max": self._w_max[name]}
            bound |= {"d_min": self._d_min[name]} if self._durations else {}
            yield {"item": self._items[name], "capacity": min(size, MAX_CAPACITY)} | bound

    def _times(self, episode: StoredEpisode) -> Iterator[Any]:
        return (request.get("time") for request, *_ in self._journal.arrivals(episode.serial))

    def _edges(self, episode: StoredEpisode, times: pa.Array | None) -> Iterator[Row]:
        names = self._usual_problem(episode).names
        spelled = {id_of(name): self._items[name] for name in names} | {name: self._items[name] for name in names}
        column, no_edge = ("cost", math.nan) if self._costs else ("weight", 0.0)

        def by_item(values: Iterable[tuple[str, Any]]) -> dict[str | None, Any]:
            return {spelled.get(name) or spelled.get(id_of(name)): own for name, own in values}

        for index, (request, answer, _) in enumerate(self._journal.arrivals(episode.serial)):
            arrival = {"episode": self._name(episode), "arrival": answer["arrival"]}
            arrival |= {} if times is None else {"time": times[index].as_py()}
            edges = by_item(self._weights(request, names))
            durations = by_item(_named(request["duration"], names)) if request.get("duration") is not None else {}
            # Rows that are no edge keep the order of the items, and the place of an arrival that has none.
            first = episode is self._episodes[0] and not index
            for item in self._items.values() if first else edges or [spelled[names[0]]]:
                held = {"duration": float(durations[item]) if item in edges else None} if self._durations else {}
                yield arrival | {"item": item, column: edges.get(item, no_edge)} | held

    def _weights(self, request: Request, names: list[str]) -> Iterator[tuple[str, float]]:
        for name, weight in _named(request["weights"], names):
            if weight is not None and (weight > 0 or (self._costs and weight == 0)):
                if weight <= MAX_WEIGHT:
                    yield name, float(weight)
                else:
                    self._too_heavy += not self._costs

    def _decisions(self, episode: StoredEpisode) -> Iterator[Row]:
        items = {None: None} | dict(enumerate(map(self._items.get, self._usual_problem(episode).names)))
        for request, answer, expert_move in self._journal.arrivals(episode.serial):
            key = None if request.get("id") is None else _valid(str(request["id"]))
            moves = {"item": items[answer["item"]], "expert_item": items[expert_move]}
            yield answer | {"episode": self._name(episode), "id": key} | moves


def _named(values: Any, names: list[str]) -> Iterable[tuple[str, Any]]:
    """From a mapping, a list, or one value for all."""
    if isinstance(values, dict):
        return values.items()
    return zip(names, values if isinstance(values, list) else [values] * len(names), strict=True)


def _options(model: StoredModel) -> TimeOptions:
    clock, reading = model.problem.clock, model.reading
    return TimeOptions(reading.decimal, clock.dayfirst if clock else reading.dayfirst, reading.time_format)


def _valid(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def _spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name, one that a table reads back as it is, and that no other has."""
    plain = {name: id_of(_valid(name).strip()) or "unnamed" for name in names}
    taken = {name for name, own in plain.items() if name == own}
    for name, own in plain.items():
        if name != own:
            choices = itertools.chain([own], (f"{own} ({number})" for number in itertools.count(2)))
            plain[name] = next(choice for choice in choices if choice not in taken)
            taken.add(plain[name])
            if plain[name] != id_of(name):
                log.warning("%a is exported as %a.", name, plain[name])
    return plain


def _write_all(folder: Path, files: dict[str, Iterator[Row]], columns: dict[str, pa.DataType]) -> None:
    """None of them appears until all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {name: folder / f".{name}.draft" for name in files}
    try:
        for name, rows in files.items():
            first = next(rows)
            schema = pa.schema({key: kind for key, kind in columns.items() if key in first})
            rows = itertools.chain([first], rows)
            with parquet.ParquetWriter(drafts[name], schema) as file:
                while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
                    file.write_table(pa.Table.from_pylist(some, schema))
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
