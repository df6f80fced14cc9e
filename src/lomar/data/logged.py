"""A user's own log as a dataset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lomar.data.base import Stream
from lomar.data.episodic import Episodic, is_older_digest_of
from lomar.data.lining_up import line_up
from lomar.data.seen import TrainedOn, seen_by_format_1, seen_record, unseen_part
from lomar.data.tables import read_table
from lomar.data.tables.options import Reading
from lomar.errors import flag, refuse
from lomar.matching import Problem
from lomar.progress import phase


class Logged(Episodic):
    """The episodes of a file."""

    def __init__(
        self,
        path: str | None = None,
        items: str | None = None,
        capacity: Any = None,
        w_max: Any = None,
        n_arrivals: int | None = None,
        val_share: float = 0.15,
        test_share: float = 0.15,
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
    ) -> None:
        """`known` and `trained_on` are the problem and the log of a model that is being tested."""
        if not isinstance(path, str | Path):
            refuse("dataset.path", path, "the path of a CSV, TSV, xlsx or Parquet file, or of a folder of them")
        self.new_items = flag("dataset.new_items", new_items)
        trained_on = trained_on or TrainedOn()
        reading = Reading(columns, encoding, decimal, dayfirst, time_format, sheet, items_sheet).over(
            trained_on.reading
        )
        with phase(f"Reading {path}"):
            table = read_table(path, items, **vars(reading), budgets=budgets)
            table, problem = line_up(table, known, capacity, w_max, n_arrivals, self.new_items, budgets)
            self.digest = table.digest()
        if test_all is None:
            digest = trained_on.digest
            test_all = testing and self.digest != digest and not is_older_digest_of(table, digest)
            if test_all and digest:
                table = unseen_part(table, trained_on.seen or seen_by_format_1(table, digest, trained_on.test_share))
        split = val_share, test_share, val_size, test_size, test_seed, test_all, orders_of
        super().__init__(table, problem, known is not None, *split)

    def seen(self) -> dict[str, Any]:
        count = len(self.parts[Stream.TRAIN]) + len(self.parts[Stream.VALIDATION])
        return seen_record(self.table, count, self.pool)
