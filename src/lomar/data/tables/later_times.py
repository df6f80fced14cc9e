"""A column of times that follow those of the arrivals, as a job's end or a cancellation does."""

import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lomar.data.tables.cells import Labels
from lomar.data.tables.sheet import Sheet, fail
from lomar.data.tables.spellings import spellings_of
from lomar.data.tables.times import TimeColumn
from lomar.timing.units import DAY

log = logging.getLogger(__name__)


def read_later_times(
    sheet: Sheet,
    what: str,
    cells: pa.ChunkedArray,
    lines: np.ndarray,
    times: TimeColumn,
    starts: np.ndarray,
    overnight: float = DAY,
) -> np.ndarray:
    """The instant in each cell, which is read as the column of times was. None may be before its own of the `starts`.

    A time of day that is earlier is past midnight, if it then follows its start by at most `overnight` seconds.
    """
    labels = Labels.of(cells)
    start = times.readings[0]
    how = replace(times.how, dayfirst=start.form.dayfirst, timezone=start.form.clock.zone)
    later = spellings_of(sheet, labels, lines, replace(how, time_unit=start.form.unit, model_form=None))[0]
    if later.kind != start.kind:
        cause = f"the {what} {labels.text(0)!r} is not written as the times are, which are {start.kind}"
        fail(sheet.path, lines[0], cause)
    instants = times.held(later.instants)[labels.codes]
    if start.form.dated and start.calendar() is None:
        instants = np.where((instants < starts) & (instants + DAY - starts <= overnight), instants + DAY, instants)
    elif later.form.clock.zone and not later.exact:  # one that is earlier may be in the second pass of an hour
        again = times.held(later.values - later.form.clock.offsets_showing(later.values, again=True))[labels.codes]
        if (unsure := (again != instants) & (instants >= starts)).any():
            log.warning(
                "%s: the %s %r lies in an hour that came twice, when clocks went back, and is taken for the first "
                "time. To settle it, give times in UTC or with their offsets.",
                *(sheet.path, what, labels.text(int(unsure.argmax()))),
            )
        instants = np.where(instants < starts, again, instants)
    if (early := instants < starts).any():
        row = int(early.argmax())
        advice = ". If clocks went back in between, set `timezone`" * (not later.exact and not later.form.clock.zone)
        fail(sheet.path, lines[row], f"the {what} {labels.text(row)!r} is before the job's time{advice}")
    return instants
