"""A log gives the time of each cancellation, and `Edges` holds how long after its arrival that is."""

import itertools

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels
from lomar.data.tables.edges import Arrivals
from lomar.data.tables.later_times import read_later_times
from lomar.data.tables.layout import Layout
from lomar.data.tables.plain_fields import agreed
from lomar.data.tables.sheet import Body, Sheet, fail, filled
from lomar.data.tables.values import read_numbers, truth_of, without_marks
from lomar.errors import InputError
from lomar.matching import Edges
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, DURATION, TIME
from lomar.timing.units import DAY

BY_POSITION = "with no time column, an arrival's time is its position in its episode, counted from 1"


def read_cancellations(
    sheet: Sheet, body: Body, layout: Layout, arrivals: Arrivals, starts: np.ndarray, decimal: str | None
) -> np.ndarray:
    """For each arrival, the instant at which it was called off; inf if it stood. They came at the `starts`."""
    column = without_marks(body.columns[layout.roles[CANCELLED.name]])
    given = filled(column)
    of_rows = np.full(len(given), np.nan)
    if given.any():
        cells = column.drop_null()
        lines = body.lines[given]
        own_starts = starts[arrivals.of_row[given]]
        try:
            if times := arrivals.time_column:
                of_rows[given] = read_later_times(sheet, "cancellation", cells, lines, times, own_starts, DAY / 2)
            else:
                of_rows[given] = _read_positions(sheet, cells, lines, own_starts, decimal)
        except InputError:
            _refuse_truths(sheet, cells, lines, has_times=arrivals.time_column is not None)
            raise
    instants = agreed(sheet, body, layout, arrivals, CANCELLED, of_rows)
    return np.where(np.isnan(instants), CANCELLED.default, instants)


def _read_positions(
    sheet: Sheet, cells: pa.ChunkedArray, lines: np.ndarray, starts: np.ndarray, decimal: str | None
) -> np.ndarray:
    try:
        positions = read_numbers(sheet, "cancellation", cells, lines, decimal)
    except InputError as error:
        raise InputError(f"{str(error).removesuffix('.')}; {BY_POSITION}.") from None
    if (early := positions < starts).any():
        row = early.argmax()
        cause = f"the cancellation at {positions[row]:g} is before the arrival, at {starts[row]:g}"
        fail(sheet.path, lines[row], f"{cause}; {BY_POSITION}")
    return positions


def _refuse_truths(sheet: Sheet, cells: pa.ChunkedArray, lines: np.ndarray, has_times: bool) -> None:
    texts = Labels.of(cells).texts()
    if all(truth_of(text) is not None for text in texts):
        cause = f"{texts[0]!r} says whether the arrival was cancelled, but the time of the cancellation is expected"
        advice = "Leave the cell empty if it stood, and give the arrival's own time for 'at once'"
        fail(sheet.path, lines[0], f"{cause}. {advice}" + ("" if has_times else f"; {BY_POSITION}"))


def with_cancellations(edges: Edges, times: np.ndarray, instants: np.ndarray) -> Edges:
    """The arrivals came at the `times` [A], and were called off at the `instants` [A]."""
    return edges._replace(cancelled=_delays(times, instants) if edges.timed else _counted(edges, times, instants))


def without_durations(edges: Edges) -> Edges:
    """The same episodes for places that never come back, so that a cancellation's delay counts arrivals."""
    untimed = edges.without(TIME, DURATION, ACTUAL_DURATION)
    if CANCELLED in edges.fields:
        return with_cancellations(untimed, edges.time, edges.time + edges.cancelled)
    return untimed


def _delays(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """Rounding never makes time + delay later than the instant, so an arrival at that instant finds the place free."""
    delays = np.maximum(instants - times, 0.0)
    return np.where(times + delays > instants, np.nextafter(delays, 0.0), delays)


def _counted(edges: Edges, times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """How many arrivals further on the first one is that comes at or after each instant, or else the episode's end."""
    episodes = itertools.starmap(slice, itertools.pairwise(edges.first_arrival))
    reached = np.concatenate([times[own].searchsorted(instants[own]) for own in episodes])
    return np.where(np.isinf(instants), CANCELLED.default, np.maximum(reached - edges.position, 1))
