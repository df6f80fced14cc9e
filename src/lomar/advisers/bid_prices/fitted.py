"""The default policy as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lomar.advisers.bid_prices.statistics import Freedom, Hinting, Statistics, Stay
from lomar.advisers.fitted import BID_PRICES, Adviser, FittedNetwork
from lomar.matching import Problem
from lomar.matching.fields import HINT, Field
from lomar.matching.players import empty
from lomar.modes import mode_of
from lomar.prices.values import ValueTable
from lomar.rules.rents import FittedTimePrices
from lomar.rules.resolve import FittedUsualDay


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBidPricePolicy(FittedNetwork):
    """Weights and prices are in its units. `Statistics` says more of each field."""

    shares: np.ndarray  # [2] of the table's price and of dual descent's
    rate: np.ndarray  # [U], or [1] for all items, as are the next three
    mean: np.ndarray
    prices: np.ndarray
    steps: np.ndarray
    best: np.ndarray
    first_row: np.ndarray  # these three are the fields of `ValueTable`
    block: np.ndarray
    cells: np.ndarray  # [rows, periods + 1]
    other_cells: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 2), np.float32))  # [2, rows, periods + 1]
    volume: np.ndarray = field(default_factory=empty)  # [1], or empty in a model that does not read days
    freedom: np.ndarray = field(default_factory=empty)  # empty for a policy that was trained with no guard
    stay: np.ndarray = field(default_factory=empty)  # empty unless items came and went in training
    hinting: np.ndarray = field(default_factory=empty)  # empty unless the training data had hints
    usual: FittedUsualDay
    renting: FittedTimePrices  # where places come back, it replaces all but the shares, the freedom and the hinting

    def __post_init__(self) -> None:
        for name in ("cells", "other_cells"):
            object.__setattr__(self, name, _by_period(getattr(self, name)))

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.block) > 0 or self.renting.uses_item_statistics

    @property
    def needs(self) -> tuple[Field, ...]:  # type: ignore[override]
        return (HINT,) if len(self.hinting) else ()

    def item_figures(self) -> list[np.ndarray]:
        return self.renting.item_figures() if len(self.renting.items) else [self.rate, self.mean, self.prices]

    def for_items(self, items: np.ndarray) -> Self:
        if len(self.renting.items):
            return replace(self, renting=self.renting.for_items(items))
        tables = [ValueTable(self.first_row, self.block, cells.T) for cells in (self.cells, *self.other_cells)]
        return replace(
            self.with_tables([table.of_items(items) for table in tables]),
            rate=self.rate[items],
            mean=self.mean[items],
            prices=self.prices[items],
            steps=self.steps[items],
            usual=self.usual.for_items(items),
        )

    def with_tables(self, tables: Sequence[ValueTable], unit: float = 1.0) -> Self:
        """The table for usual traffic, and any for half and for twice as much. Their prices are divided by `unit`."""
        first_row, block, _ = tables[0]
        cells = np.stack([table.cells.T for table in tables])
        cells[:, np.isin(np.arange(cells.shape[1]), first_row, invert=True)] /= unit  # the other rows count edges
        return replace(self, first_row=first_row, block=block, cells=cells[0].copy(), other_cells=cells[1:].copy())

    def adviser(self, problem: Problem, learning: bool = False) -> Adviser:
        adviser = self._adviser(BID_PRICES)
        statistics = self._statistics()
        if mode_of(problem).timed:
            statistics = statistics._replace(rents=self.renting.rents(problem))
        return adviser._replace(statistics=statistics, uncorrected=adviser.network.blank and not learning)

    def _statistics(self) -> Statistics:
        by_item = len(self.block) > 0
        degrees = self.cells[self.first_row[:-1], 0] if by_item else np.zeros_like(self.rate)
        tables, rows, periods = self.other_cells.shape
        table_share, paced_share = self.shares.tolist()
        return Statistics(
            by_item=by_item,
            table_share=table_share,
            paced_share=paced_share,
            items=np.stack([self.rate, self.mean, self.prices, self.steps, degrees], 1),
            best=self.best,
            table=ValueTable(self.first_row, self.block, self.cells.T),
            other_cells=np.moveaxis(self.other_cells, -1, 0).reshape(periods, tables * rows),
            volume=float(self.volume.sum()) or 1.0,
            usual=self.usual.compiled(),
            freedom=Freedom(*self.freedom.tolist()),
            stay=Stay(*self.stay.tolist()),
            hinting=Hinting(*self.hinting.tolist()),
        )


def _by_period(cells: np.ndarray) -> np.ndarray:
    """In the same shape, but laid out in memory as a `ValueTable` is, so that no episode needs a copy."""
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(cells, -1, 0), np.float32), 0, -1)
