"""A user's own log as a dataset."""

import logging
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lomar.data.base import Stream
from lomar.data.episodic import HELD_OUT, Episodic, is_older_digest_of
from lomar.data.hints import check_no_noise
from lomar.data.known_times import with_known_times, without_stray_times
from lomar.data.lining_up import line_up
from lomar.data.overnight import with_period
from lomar.data.seen import LAST_CAPACITIES, TrainedOn, seen_arrivals, seen_record, unseen_part
from lomar.data.tables import Table, read_log
from lomar.data.tables.options import Reading
from lomar.errors import flag, refuse
from lomar.machine.progress import phase
from lomar.matching import Problem

log = logging.getLogger(__name__)


class Logged(Episodic):
    """The episodes of a file."""

    def __init__(
        self,
        path: str | None = None,
        items: str | None = None,
        capacity: Any = None,
        w_max: Any = None,
        n_arrivals: int | None = None,
        val_share: float = HELD_OUT,
        test_share: float = HELD_OUT,
        val_size: int | None = None,
        test_size: int | None = None,
        test_seed: int = 20000,
        test_all: bool | None = None,
        orders_of: int | None = None,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dayfirst: bool | None = None,
        sheet: str | None = None,
        known: Problem | None = None,
        trained_on: TrainedOn | None = None,
        testing: bool = False,
        time_format: str | None = None,
        items_sheet: str | None = None,
        new_items: bool = False,
        budgets: bool = False,
        period: str | None = None,
        day_starts: float | str | None = None,
        unserved_cost: float | None = None,
        shift: Any = None,
        duration_unit: str | None = None,
        time_unit: str | None = None,
        timezone: str | None = None,
        keep_running: bool | None = None,
        hint_noise: None = None,
        bundles: str | None = None,
        until: float | str | None = None,
    ) -> None:
        """`known` and `trained_on` are the problem and the log of a model that is being tested."""
        check_no_noise(hint_noise)
        if not isinstance(path, str | Path):
            refuse("dataset.path", path, "the path of a table, such as a CSV or Parquet file, or of a folder of them")
        self.new_items = flag("dataset.new_items", new_items)
        trained_on = trained_on or TrainedOn()
        reading = Reading.among(locals()).over(trained_on.reading)
        with phase(f"Reading {path}"):
            table = read_log(path, items, reading, budgets, bundles, known)
            table, problem = line_up(table, known, capacity, w_max, n_arrivals, self.new_items, budgets)
            self.digest = table.digest()
        # The digest of format 1 does not tell a pool from the days that it is now cut into.
        older = not table.origin.by_time and is_older_digest_of(table, trained_on.digest)
        own_log = self.digest == trained_on.digest or older
        self.record = trained_on.seen if own_log else trained_on.record_for(table)
        table = with_known_times(table, known.clock, trained_on.seen) if known else without_stray_times(table)
        problem = with_period(problem, table, keep_running)
        self.whole = table
        self.trained_on = trained_on
        if known and capacity is None and trained_on.needs_capacities(table, known):
            log.warning("%s To test with each day's own, give dataset.items.", LAST_CAPACITIES)
        if test_all is None:
            test_all = testing and not own_log
            if test_all and self.record:
                table = unseen_part(table, self.record)
        split = val_share, test_share, val_size, test_size, test_seed, test_all, orders_of, shift
        super().__init__(table, problem, known is not None, *split, until=until)

    def seen(self) -> dict[str, Any]:
        count = len(self.parts[Stream.TRAIN]) + len(self.parts[Stream.VALIDATION])
        return seen_record(self.table, count, self.pool)

    def history(self) -> tuple[Table, list[int]]:
        """With the days that the model has seen, which were left out of the test."""
        (table, days) = super().history()
        place = {name: day for day, name in enumerate(self.whole.episode_names)}
        in_whole = [place[table.episode_names[day]] for day in days]
        uncut = np.array_equal(self.whole.edges.lengths[in_whole], table.edges.lengths[days])
        return (self.whole, in_whole) if uncut and not self.shifted else (table, days)

    @cached_property
    def day_figures(self) -> dict[str, Any]:
        """The newest share of the log that the model is not fitted to; and its seen episodes, left out or tested."""
        seen = self.record
        lengths = self.whole.edges.lengths
        counts = seen_arrivals(self.whole, seen) if seen else 0 * lengths
        if self.pool:
            known = np.arange(lengths[0]) < counts[0]
            again = self.test_size * bool(known[self.parts[Stream.TEST]].any())
        else:
            known = counts == lengths
            (table, days) = self.history()
            again = int(np.count_nonzero(counts[days])) if table is self.whole else 0
        if not self.test_all and (self.trained_on.digest is None or self.is_data_of(self.trained_on.digest)):
            fitted = len(self.parts[Stream.TRAIN])  # validation only picked the model
        else:
            fitted = int(np.flatnonzero(known).max(initial=-1)) + 1
        left_out = len(lengths) - self.table.edges.n_episodes
        return {"unfitted_share": 1 - fitted / len(known), "left_out": left_out, "tested_but_seen": again}
