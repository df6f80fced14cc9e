"""The time of a cancellation, in the form that an exported log's times have."""

import datetime
import itertools
from typing import Any

import pyarrow as pa

from lomar.serving.exported_times import Decided, ExportedTimes
from lomar.timing.units import epoch_unit

MICROSECONDS = 1_000_000  # in a second


class EpisodeTimes:
    """The cells of one episode's column of times: numbers, text, or the microseconds that timestamps are stored as."""

    def __init__(self, times: ExportedTimes, episode: int) -> None:
        """`episode` is its position in the export."""
        self._form = times.form
        self._decided: Decided | None = times.decided[episode] if times.columns else None
        self.cells = _stored(times.columns[episode]) if times.columns else []

    def told(self, index: int, time: Any) -> Any:
        """The cell of a `time` that was given for the arrival at this `index`. None if the log cannot have it."""
        if not self._decided or (instant := self._decided.later_instant(index, time)) is None:
            return None
        came = self._decided.instant.item(index)
        if self._form.dated:
            return _plus(self.cells[index], instant - came)
        return instant if epoch_unit(instant, instant) == epoch_unit(came, came) else None

    def before_the_next(self, index: int, arrivals: int) -> Any:
        """A cell for what happened to the arrival at this `index` once so many `arrivals` had come."""
        if not self.cells:
            return arrivals + 0.5  # such a log's times are positions, from 1
        last = self.cells[arrivals - 1]
        cell = _plus(last, _gap(last, self.cells[arrivals]) / 2 if arrivals < len(self.cells) else 1.0)
        return cell if _gap(self.cells[index], cell) >= 0 else self.cells[index]


def go_on(times: ExportedTimes) -> bool:
    """Whether each episode begins after the one before has ended."""
    ends = [_stored(column.take([0, len(column) - 1])) for column in times.columns]
    return bool(ends) and all(_gap(earlier[1], later[0]) >= 0 for earlier, later in itertools.pairwise(ends))


def _stored(times: pa.Array) -> list[Any]:
    return (times.cast(pa.int64()) if pa.types.is_timestamp(times.type) else times).to_pylist()


def _plus(cell: Any, amount: float) -> Any:
    """For a date, the `amount` is in seconds."""
    if isinstance(cell, str):
        later = datetime.datetime.fromisoformat(cell) + datetime.timedelta(seconds=amount)
        return later.isoformat(timespec="microseconds")
    return cell + (round(amount * MICROSECONDS) if isinstance(cell, int) else amount)


def _gap(earlier: Any, later: Any) -> float:
    """The amount from one cell to another."""
    if isinstance(earlier, str):
        return (datetime.datetime.fromisoformat(later) - datetime.datetime.fromisoformat(earlier)).total_seconds()
    return (later - earlier) / (MICROSECONDS if isinstance(earlier, int) else 1)
