"""A journal as a log and an items table, for training the next model."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from lomar.errors import InputError
from lomar.matching import Problem
from lomar.serving.journal import FILE_NAME, Journal, StoredEpisode
from lomar.serving.requests import weights_of
from lomar.text import listed

LOG = pa.schema(
    {"episode": pa.string(), "arrival": pa.int64(), "time": pa.string(), "item": pa.string(), "weight": pa.float64()}
)
ITEMS = pa.schema({"episode": pa.string(), "item": pa.string(), "capacity": pa.float64(), "w_max": pa.float64()})
ROWS_AT_ONCE = 100_000

log = logging.getLogger(__name__)


def export(state: Path, folder: Path, streams: Sequence[str] = (), finished: bool = False) -> int:
    """Write `log.parquet` and `items.parquet`, with episodes in the order in which they began. Return their number.

    It sees the journal as it was at one moment, so a server may go on writing.
    """
    if any((folder / name).exists() for name in ("log.parquet", "items.parquet")):
        raise InputError(f"{folder} holds an export already: choose another folder, or delete it.")
    path = state / FILE_NAME if state.is_dir() else state
    with contextlib.closing(Journal(path, writing=False)) as journal, journal.transaction():
        if unknown := sorted(set(streams) - set(names := journal.stream_names())):
            raise InputError(f"{path} has no stream {listed(unknown)}; it has {listed(names)}.")
        under_way = {episode.serial for episode in map(journal.present_episode, names) if episode}
        episodes = [
            episode
            for episode in journal.episodes()
            if episode.stream in (streams or names) and not (finished and episode.serial in under_way)
            if next(journal.arrivals(episode.serial), None)
        ]
        if not episodes:
            raise InputError(f"{path} has no {'finished episode' if finished else 'arrivals'} to export.")
        if count := sum(episode.serial in under_way for episode in episodes):
            log.warning("%d of these episodes are still under way; --finished leaves them out.", count)
        _write(journal, episodes, folder)
    return len(episodes)


def _write(journal: Journal, episodes: list[StoredEpisode], folder: Path) -> None:
    @functools.cache
    def usual(model: str) -> Problem:
        return Problem.of(**journal.model_settings(model)["problem"])

    def problem_of(episode: StoredEpisode) -> Problem:
        problem, state = usual(episode.model), episode.state
        problem = problem.with_new_items(state["new_items"]) if state["new_items"] else problem
        return problem if state["capacity"] is None else problem.with_capacity(state["capacity"])

    def edges(episode: StoredEpisode) -> Iterator[tuple[Any, ...]]:
        names = problem_of(episode).names
        for request, answer, _ in journal.arrivals(episode.serial):
            weights, key = weights_of(request), (_name(episode), answer["arrival"], str(request.get("time")))
            pairs = weights.items() if isinstance(weights, dict) else zip(names, weights, strict=True)
            # A weight of 0 keeps the place of an arrival that has no edge.
            yield from [(*key, name, float(weight)) for name, weight in pairs if weight] or [(*key, names[0], 0.0)]

    def items(episode: StoredEpisode) -> Iterator[tuple[Any, ...]]:
        problem = problem_of(episode)
        return (
            (_name(episode), *row)
            for row in zip(problem.names, problem.capacity.tolist(), problem.w_max.tolist(), strict=True)
        )

    timed = {
        request.get("time") is not None for episode in episodes for request, *_ in journal.arrivals(episode.serial)
    }
    if len(timed) > 1:
        log.warning("Only some arrivals have a time, so the log has none.")
    daily = any(problem_of(episode) is not usual(episodes[0].model) for episode in episodes)
    folder.mkdir(parents=True, exist_ok=True)
    _write_rows(
        folder / "items.parquet", ITEMS, map(items, episodes if daily else episodes[:1]), [] if daily else ["episode"]
    )
    _write_rows(folder / "log.parquet", LOG, map(edges, episodes), [] if timed == {True} else ["time"])


def _name(episode: StoredEpisode) -> str:
    return f"{episode.stream}/{episode.number}"


def _write_rows(path: Path, schema: pa.Schema, parts: Iterator[Iterator[tuple[Any, ...]]], without: list[str]) -> None:
    rows, draft = itertools.chain.from_iterable(parts), path.with_name(f".{path.name}.draft")
    try:
        with parquet.ParquetWriter(draft, schema.empty_table().drop_columns(without).schema) as file:
            while some := list(itertools.islice(rows, ROWS_AT_ONCE)):
                file.write_table(
                    pa.table(list(map(list, zip(*some, strict=True))), schema=schema).drop_columns(without)
                )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
