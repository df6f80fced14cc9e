"""Recognising, in a log that has grown, the part that a model was trained, validated or refitted on.

An episode is known by its edges alone, so it may be renamed, moved, or saved in another format.
"""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lomar.data.tables import Table
from lomar.data.tables.options import Reading
from lomar.errors import InputError

REFITTED = ":refitted"  # ends the digest of a refitted model's log, none of which is held out any more

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainedOn:
    """What a model knows of its log."""

    digest: str | None = None
    seen: Mapping[str, Any] | None = None  # a `seen_record`; a model of format 1 has none
    reading: Reading = field(default_factory=Reading)
    test_share: float = 0.0

    def record_for(self, table: Table) -> Mapping[str, Any] | None:
        """`seen` or, for a model of format 1, what `table` reveals of it. None if it was not trained on a log."""
        return self.seen or (seen_by_format_1(table, self.digest, self.test_share) if self.digest else None)


def seen_record(table: Table, count: int, pool: bool) -> dict[str, Any]:
    """For a model that saw the table's first `count` episodes or, in a pool, its first `count` arrivals."""
    if pool:
        return {"arrivals": count, "prints": fingerprints(table, count)}
    return {"arrivals": None, "prints": fingerprints(table)[:count]}


def joined_records(old: Mapping[str, Any] | None, new: Mapping[str, Any]) -> dict[str, Any]:
    """A record of all that either has. Those that count another number of arrivals are kept beside it."""
    prints, others = Counter(new["prints"]), []
    for part in _parts(old) if old else ():
        if part["arrivals"] == new["arrivals"]:
            prints |= Counter(part["prints"])
        else:
            others.append(part)
    return {"arrivals": new["arrivals"], "prints": list(prints.elements()), "others": others}


def _parts(seen: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [{"arrivals": seen["arrivals"], "prints": seen["prints"]}, *seen.get("others", ())]


def seen_arrivals(table: Table, seen: Mapping[str, Any]) -> np.ndarray:
    """[episodes] how many arrivals at the start of each are in the `seen_record`."""
    lengths = table.edges.lengths
    counts = np.zeros_like(lengths)
    for part in _parts(seen):
        waiting, known = Counter(part["prints"]), []
        for fingerprint in fingerprints(table, part["arrivals"]):
            known.append(waiting[fingerprint] > 0)
            waiting[fingerprint] -= 1
        counts = np.maximum(counts, np.array(known) * lengths.clip(max=part["arrivals"]))
    return counts


def unseen_part(table: Table, seen: Mapping[str, Any]) -> Table:
    """`seen` is a `seen_record`."""
    edges, skipped = table.edges, seen_arrivals(table, seen)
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
    digests = (hashlib.blake2b(name.encode(), digest_size=8).digest() for name in table.item_names)
    names, prints = np.frombuffer(b"".join(digests), "<u8"), []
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


def seen_by_format_1(table: Table, digest: str, test_share: float) -> dict[str, Any]:
    """Such a model has only a digest of its whole log, padded to its longest episode. Look for a start that has it."""
    longest = np.maximum.accumulate(table.edges.lengths)
    for length in np.unique(longest).tolist():
        for count, found in enumerate(table.dense_digests(length, int(longest.searchsorted(length, "right"))), 1):
            if found == digest:
                size = length if count == 1 else count
                return seen_record(table, size - max(1, round(size * test_share)), pool=count == 1)
    log.warning(
        "This model keeps no record of its episodes: if %s has any that it was trained on, they are tested.", table.path
    )
    return {"arrivals": None, "prints": []}
