"""Recognising, in a log that has grown, the part that a model was trained, validated or refitted on.

An episode is known by its edges alone, so it may be renamed, moved, or saved in another format.
"""

import hashlib
import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lomar.data.tables import Table
from lomar.data.tables.notes import noted
from lomar.data.tables.options import Reading
from lomar.errors import InputError
from lomar.matching import Problem
from lomar.matching.fields import DURATION
from lomar.modes import mode_of
from lomar.timing.form import TimeForm
from lomar.timing.units import epoch_unit
from lomar.timing.zones import UTC

REFITTED = ":refitted"  # ends the digest of a refitted model's log, none of which is held out any more
LAST_CAPACITIES = "The model's capacities differed from day to day, and it keeps only those of its log's last day."

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainedOn:
    """What a model knows of its log."""

    digest: str | None = None
    seen: Mapping[str, Any] | None = None  # a `seen_record`; a model of format 1 has none
    reading: Reading = field(default_factory=Reading)
    test_share: float = 0.0
    formerly: bool = False  # its log was read before days were cut and ordered by their dates

    @classmethod
    def of(
        cls,
        digest: str | None,
        seen: Mapping[str, Any] | None,
        arguments: Mapping[str, Any],
        problem: Problem | None = None,
    ) -> "TrainedOn":
        """`arguments` are those of the model's dataset, and `problem` is the model's."""
        formerly = "period" not in arguments or bool(seen and seen.get("formerly"))
        reading = Reading.among(arguments)
        reading = replace(reading, model_form=_form_of(problem, seen or {}, reading) if problem else None)
        return cls(digest, seen, reading, arguments.get("test_share", 0.0), formerly)

    @property
    def form(self) -> TimeForm:
        """That of the model's times and durations."""
        return self.reading.model_form or TimeForm()

    def record_for(self, table: Table) -> Mapping[str, Any] | None:
        """What the model saw, with those episodes of `table` that it saw any part of. None if it saw no log."""
        if not (self.seen or self.digest):
            return None
        as_trained = self._as_trained(table)
        found = (seen_by_format_1(own, self.digest or "", self.test_share) for own in (as_trained, table))
        if not (seen := self.seen or next(filter(None, found), None)):
            cause = "This model keeps no record of its episodes: if %s has any that it was trained on, they are tested."
            log.warning(cause, table.path)
            return {"arrivals": None, "prints": []}
        seen = {**seen, "formerly": self.formerly}  # for a refit to hand on
        if as_trained is table or as_trained.edges.n_episodes == table.edges.n_episodes == 1:
            return seen
        prints = itertools.compress(fingerprints(table), _touched(table, as_trained, seen))
        return joined_records(seen, {"arrivals": None, "prints": list(prints)})

    def needs_capacities(self, table: Table, known: Problem) -> bool:
        """Whether the model's capacities were those of one day, and `table`, which has its items, brings none."""
        if table.daily or any("capacity" in own for own in table.limits.values()):
            return False
        if self.seen and "daily" in self.seen:
            return self.seen["daily"]
        if table.bundles:
            return False
        # An older model has no record of it, but it shows in items that have no capacity and come only on some days.
        if table.item_names != known.names or not (shut := known.capacity[table.edges.item] == 0).any():
            return False
        return bool(shut.mean() > 0.5 or not shut[table.edges.first_edge[table.edges.first_arrival[-2]] :].any())

    def _as_trained(self, table: Table) -> Table:
        """The same log, cut and ordered as the model's was."""
        own = table.origin.reading
        again = table.origin.read_again
        reading = replace(own, period=self.reading.period, day_starts=self.reading.day_starts)
        if self.formerly:
            reading = replace(reading, period="file", day_starts=None)
        if again is None or (reading == own and not self.formerly):
            return table
        try:
            with noted():
                other = again(reading, self.formerly)
        except InputError:  # so it is not the log that the model was trained on
            return table
        other = other.with_items(table.item_names) or other
        return other.with_bundles(table.bundles) if table.bundles else other


def _form_of(problem: Problem, seen: Mapping[str, Any], reading: Reading) -> TimeForm | None:
    """That of a model's times. A model with no record of it has the form that its clock and its options show."""
    if "form" in seen:
        return TimeForm.of(seen["form"])
    clock = problem.clock
    has_durations = mode_of(problem).timed
    if not (clock or has_durations):
        return None
    form = TimeForm(decimal=reading.decimal, time_format=reading.time_format, has_durations=has_durations)
    if clock and clock.dated:
        return replace(form, dated=True, unit="s", dayfirst=clock.dayfirst)
    unit = epoch_unit(*seen["times"]) if "times" in seen else None
    return replace(form, unit=unit, since_1970=True, clock=UTC) if unit else form


def _touched(table: Table, other: Table, seen: Mapping[str, Any]) -> np.ndarray:
    """[episodes] which have an arrival that is `seen` in `other`, which is the same log cut in another way."""
    by_time = table.origin.by_time or other.origin.by_time

    def keys(own: Table) -> Iterator[tuple[Any, str]]:
        places = own.times.values if by_time and own.times else np.repeat(own.episode_names, own.edges.lengths)
        return zip(places.tolist(), own.arrivals.to_pylist(), strict=True)

    was_seen = other.edges.position < seen_arrivals(other, seen).repeat(other.edges.lengths)
    known = set(itertools.compress(keys(other), was_seen))
    return np.logical_or.reduceat([key in known for key in keys(table)], table.edges.first_arrival[:-1])


def seen_record(table: Table, count: int, pool: bool) -> dict[str, Any]:
    """For a model that saw the table's first `count` episodes or, in a pool, its first `count` arrivals.

    It also keeps the form and the range of the times, a usual duration, and whether capacities differ by day.
    """
    record: dict[str, Any] = {
        "arrivals": count if pool else None,
        "prints": fingerprints(table, count if pool else None)[:count],
    }
    if table.times and not np.isnan(table.times.values).all():
        record["times"] = [float(np.nanmin(table.times.values)), float(np.nanmax(table.times.values))]
        record["form"] = table.times.form.plain()
    if DURATION in table.edges.fields:
        record["duration"] = float(np.median(table.edges.duration))
    if (daily := has_daily_capacities(table)) is not None:
        record["daily"] = daily
    return record


def has_daily_capacities(table: Table) -> bool | None:
    """Whether they differ by day; None if there is no items table to tell."""
    if (capacities := table.capacities) is None:
        return False if table.limits else None
    return bool((capacities != capacities[0]).any())


def joined_records(old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> dict[str, Any]:
    """A record of all that either has. Those that count another number of arrivals are kept beside it."""
    prints = Counter(new["prints"])
    others = []
    for part in _parts(old) if old else ():
        if part["arrivals"] == new["arrivals"]:
            prints |= Counter(part["prints"])
        else:
            others.append(part)
    return {**(old or {}), **new, "prints": list(prints.elements()), "others": others}


def _parts(seen: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [{"arrivals": seen["arrivals"], "prints": seen["prints"]}, *seen.get("others", ())]


def seen_arrivals(table: Table, seen: Mapping[str, Any]) -> np.ndarray:
    """[episodes] how many arrivals at the start of each are in the `seen_record`."""
    lengths = table.edges.lengths
    counts = np.zeros_like(lengths)
    for part in _parts(seen):
        waiting = Counter(part["prints"])
        known = []
        for fingerprint in fingerprints(table, part["arrivals"]):
            known.append(waiting[fingerprint] > 0)
            waiting[fingerprint] -= 1
        counts = np.maximum(counts, np.array(known) * lengths.clip(max=part["arrivals"]))
    return counts


def unseen_part(table: Table, seen: Mapping[str, Any]) -> Table:
    """`seen` is a `seen_record`."""
    edges = table.edges
    skipped = seen_arrivals(table, seen)
    if not skipped.any():
        return table
    part = f"{skipped.sum():,} arrivals" if seen["arrivals"] else f"{np.count_nonzero(skipped):,} episodes"
    if (skipped == edges.lengths).all():
        raise InputError(
            f"{table.path} holds only {part} that the model was trained or validated on. "
            "Give a log with later days or, to test on them all the same, set dataset.test_all=true."
        )
    log.warning("%s: %s that the model was trained or validated on are left out of the test.", table.path, part)
    return table.without_first(skipped)


def fingerprints(table: Table, first_arrivals: int | None = None) -> list[int]:
    """A number for each episode, or for its first arrivals, that follows from its edges and their items' names."""
    digests = (hashlib.blake2b(name.encode(), digest_size=8).digest() for name in table.choice_names)
    names = np.frombuffer(b"".join(digests), "<u8")
    prints = []
    for episode in range(table.edges.n_episodes):
        edges = table.edges.episodes([episode])
        kept = slice(edges.first_edge[min(first_arrivals, len(edges.progress))] if first_arrivals else None)
        mixed = _mixed(
            _mixed(names[edges.item[kept]] + edges.arrival[kept].view(np.uint64)) ^ edges.weight[kept].view(np.uint64)
        )
        prints.append(int(mixed.sum()) >> 1)
    return prints


def _mixed(bits: np.ndarray) -> np.ndarray:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


def seen_by_format_1(table: Table, digest: str, test_share: float) -> dict[str, Any] | None:
    """Such a model has only a digest of its whole log, padded to its longest episode. Look for a start that has it."""
    longest = np.maximum.accumulate(table.edges.lengths)
    for length in np.unique(longest).tolist():
        for count, found in enumerate(table.dense_digests(length, int(longest.searchsorted(length, "right"))), 1):
            if found == digest:
                size = length if count == 1 else count
                return seen_record(table, size - max(1, round(size * test_share)), pool=count == 1)
    return None
