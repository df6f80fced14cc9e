"""How long a log's jobs last: by its column `duration`, or from their `time` to their `end`; and in fact."""

import logging
import struct
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels, is_number
from lomar.data.tables.edges import EdgeRows
from lomar.data.tables.later_times import read_later_times
from lomar.data.tables.layout import Layout
from lomar.data.tables.options import Reading, how_to_set, is_own
from lomar.data.tables.sheet import Body, Sheet, fail, filled, how_to_map
from lomar.data.tables.times import TimeColumn
from lomar.data.tables.values import ENDLESS, looks_like_a_number, plain_numbers, read_numbers, without_marks
from lomar.errors import NO_DURATIONS
from lomar.matching import Edges
from lomar.matching.fields import ACTUAL_DURATION, DURATION
from lomar.timing.form import TimeForm
from lomar.timing.spans import HOW_TO_WRITE, AmbiguousError, seconds_of
from lomar.timing.units import DAY, converted, name_of, spoken, unit_in

PARQUET_INTERVAL = struct.Struct("<3I")  # months, days and milliseconds
ASK_FOR_TIME_UNIT = f"the unit of the times is not known; give it with {how_to_set('time_unit', 'UNIT')}"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DurationReader:
    """It gives durations in the unit in which the log's times are held."""

    form: TimeForm
    written_unit: str | None = None  # of the log's times
    bare: bool = False  # some of the log's durations were numbers without a unit

    @property
    def bare_unit(self) -> str | None:
        return self.form.duration_unit or self.written_unit

    @property
    def assumed(self) -> bool:
        """Whether bare numbers were taken to be in the unit of the times, as nothing gave theirs."""
        return self.bare and self.form.duration_unit is None

    def read(
        self, sheet: Sheet, what: str, cells: pa.ChunkedArray, lines: np.ndarray, decimal: str | None
    ) -> tuple[np.ndarray, bool]:
        """From cells that are not empty. Also return whether any was a bare number."""
        if pa.types.is_duration(cells.type):
            counts = read_numbers(sheet, what, cells.cast(pa.int64()), lines, None)
            return self._with_unit(sheet, what, counts, cells.type.unit, lines), False
        if is_number(cells) or pa.types.is_decimal(cells.type) or plain_numbers(sheet, cells, decimal) is not None:
            return self._bare(sheet, what, cells, lines, decimal), True
        labels = Labels.of(cells)
        texts = labels.texts()
        lines = lines[labels.first_rows()]
        found = np.array([self._seconds(sheet, what, *cell, decimal) for cell in zip(texts, lines, strict=True)], float)
        if not (bare := np.isnan(found)).all():
            found = self._with_unit(sheet, what, found, "s", lines[~bare])
        if bare.any():
            found[bare] = self._bare(sheet, what, pa.chunked_array([texts]).filter(bare), lines[bare], decimal)
        return found[labels.codes], bool(bare.any())

    def _bare(
        self, sheet: Sheet, what: str, cells: pa.ChunkedArray, lines: np.ndarray, decimal: str | None
    ) -> np.ndarray:
        numbers = read_numbers(sheet, what, cells, lines, decimal)
        return self._with_unit(sheet, what, numbers, self.bare_unit, lines) if self.bare_unit else numbers

    def _with_unit(self, sheet: Sheet, what: str, amounts: np.ndarray, unit: str, lines: np.ndarray) -> np.ndarray:
        if self.form.unit is None:
            fail(sheet.path, lines[0], f"the {what} has a unit, but {ASK_FOR_TIME_UNIT}")
        return converted(amounts, unit, self.form.unit)

    def _seconds(self, sheet: Sheet, what: str, text: str, line: int, decimal: str | None) -> float | None:
        """None for a bare number."""
        if looks_like_a_number(text) or text.lower() in ENDLESS:
            return None
        try:
            seconds = seconds_of(text, self.form.duration_unit, decimal)
        except AmbiguousError as error:
            fail(sheet.path, line, f"the {what} {text!r} {error}")
        if seconds is not None:
            return seconds
        if what != ACTUAL_DURATION.name and any(own.has_date for own in TimeForm().readings(text)):
            fail(sheet.path, line, f"the {what} {text!r} is a time. If it is the job's end, {how_to_map('end')}")
        fail(sheet.path, line, f"the {what} {text!r} is not a number or a length of time; {HOW_TO_WRITE}")


def duration_reader(sheet: Sheet, layout: Layout, times: TimeColumn | None) -> DurationReader | None:
    """None if the log has no durations. The unit of bare numbers is given, else in the header, else a model's."""
    if not {"duration", "end"} & layout.roles.keys():
        return None
    if times is None:
        fail(sheet.path, sheet.header_line, f"a duration needs a time, and there is no such column. {NO_DURATIONS}")
    how = times.how
    header = "" if "end" in layout.roles else sheet.header[layout.roles["duration"]]
    named = unit_in(header)
    models = (how.model_form or TimeForm()).duration_unit
    unit = how.duration_unit if is_own(how.duration_unit) else named or how.duration_unit or models
    if times.form.unit is None and unit and unit == named and not is_own(how.duration_unit):
        cause = f"{header!r} is in {name_of(unit)}, and the times are taken to be so too"
        log.warning("%s: %s. If they are not, set %s.", sheet.path, cause, how_to_set("time_unit", "UNIT"))
        unit = None
    return DurationReader(replace(times.form, duration_unit=unit and str(unit)), times.written_unit)


def read_durations(
    sheet: Sheet,
    body: Body,
    layout: Layout,
    rows: EdgeRows,
    reader: DurationReader,
    times: TimeColumn,
    instants: np.ndarray,
) -> tuple[EdgeRows, DurationReader]:
    """`instants` are those of the arrivals. A row without an edge needs no duration, and in wide form a row's is that
    of all its edges. One that is empty is NaN.
    """
    row = body.lines.searchsorted(rows.lines)
    if "end" in layout.roles:
        cells = without_marks(body.columns[layout.roles["end"]])
        duration = np.full(len(row), np.nan)
        bare = False
        if (ended := filled(cells)[row]).any():
            starts = instants[rows.arrival[ended]]
            length = read_later_times(sheet, "end", cells.take(row[ended]), rows.lines[ended], times, starts) - starts
            duration[ended] = length.round(6) if times.form.unit == "s" else length
    else:
        of_rows, bare = _lengths(sheet, body, layout, DURATION.name, reader, times.how.decimal)
        duration = of_rows[row]
    fields = {DURATION.name: duration}
    if ACTUAL_DURATION.name in layout.roles:
        own_reader = _for_actual_durations(sheet, layout, reader, times.how)
        of_rows, _ = _lengths(sheet, body, layout, ACTUAL_DURATION.name, own_reader, times.how.decimal)
        fields[ACTUAL_DURATION.name] = of_rows[row]
    return replace(rows, fields=rows.fields | fields), replace(reader, bare=bare)


def _lengths(
    sheet: Sheet, body: Body, layout: Layout, role: str, reader: DurationReader, decimal: str | None
) -> tuple[np.ndarray, bool]:
    """For each row; NaN where it is empty. Also return whether any was a bare number."""
    cells = without_marks(body.columns[layout.roles[role]])
    given = filled(cells)
    lengths = np.full(len(given), np.nan)
    bare = False
    if given.any():
        spans = as_spans(sheet, role, cells, body.lines).drop_null()
        lengths[given], bare = reader.read(sheet, role, spans, body.lines[given], decimal)
    return lengths, bare


def _for_actual_durations(sheet: Sheet, layout: Layout, reader: DurationReader, how: Reading) -> DurationReader:
    """Their bare numbers are in the unit of the planned ones, unless none was given and their header names another."""
    named = {role: unit_in(sheet.header[place]) for role, place in layout.roles.items()}
    unit = named[ACTUAL_DURATION.name]
    if is_own(how.duration_unit) or unit in (None, named.get(DURATION.name)):
        return reader
    return replace(reader, form=replace(reader.form, duration_unit=unit))


def as_spans(sheet: Sheet, what: str, cells: pa.ChunkedArray, lines: np.ndarray) -> pa.ChunkedArray:
    """Arrow's durations in place of its times of day and of intervals, which programs store them as. Others stay."""
    if pa.types.is_time(cells.type):
        whole = pa.int32() if cells.type.bit_width == 32 else pa.int64()
        return cells.cast(whole).cast(pa.int64()).cast(pa.duration(cells.type.unit))
    if cells.type not in (pa.binary(PARQUET_INTERVAL.size), pa.month_day_nano_interval()):
        return cells
    spans = []
    for cell, line in zip(cells.to_pylist(), lines, strict=True):
        months, days, rest = PARQUET_INTERVAL.unpack(cell) if isinstance(cell, bytes) else cell or (0, 0, 0)
        if months:
            fail(sheet.path, line, f"the {what} counts months, which differ in length; give it in days")
        microseconds = rest * 1000 if isinstance(cell, bytes) else rest // 1000
        spans.append(None if cell is None else days * DAY * 10**6 + microseconds)
    return pa.chunked_array([spans], pa.duration("us"))


def check_durations(
    sheet: Sheet, edges: Edges, lines: np.ndarray, names: list[str], d_min: np.ndarray, unit: str | None
) -> None:
    """`lines` is [E]; `names` and `d_min` are [U]."""
    if (wrong := ~(edges.duration >= d_min[edges.item])).any():
        edge = wrong.argmax()
        item = edges.item[edge]
        if np.isnan(edges.duration[edge]):
            fail(sheet.path, lines[edge], "the duration is empty")
        own = spoken(edges.duration[edge], unit)
        least = spoken(d_min[item], unit)
        fail(sheet.path, lines[edge], f"the duration, {own}, is below d_min={least} of {names[item]!r}")


def ascending(instants: np.ndarray, edges: Edges) -> np.ndarray:
    """[A] Where a clock of no known zone was put back, time stands still."""
    time = np.array(instants, np.float64)
    if (np.diff(time)[edges.position[1:] > 0] < 0).any():
        return np.concatenate([np.maximum.accumulate(own) for own in np.split(time, edges.first_arrival[1:-1])])
    return time
