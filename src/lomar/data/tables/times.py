"""A log's `time` column: the order of arrivals, their instants, and what the local clock showed."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lomar.data.tables.cells import Labels
from lomar.data.tables.options import Reading, how_to_set
from lomar.data.tables.sheet import Sheet, fail
from lomar.data.tables.spellings import Spelling, spellings_of
from lomar.errors import InputError
from lomar.timing.form import TimeForm
from lomar.timing.units import DAY, HOUR, converted
from lomar.timing.zones import LocalClock, may_come_twice

SERIAL_DAYS = (40_000, 55_000)  # the years 2009 to 2050, as spreadsheets count days
SERIAL_1970 = 25_569

log = logging.getLogger(__name__)


class Times(NamedTuple):
    values: np.ndarray  # [A] float64 on the local clock, in the unit of the form
    form: TimeForm = TimeForm()

    @property
    def dated(self) -> bool:
        return self.form.dated

    @property
    def dayfirst(self) -> bool | None:
        return self.form.dayfirst


class Ordered(NamedTuple):
    """A log's arrivals by episode, then instant, then first appearance."""

    order: np.ndarray
    times: Times | None = None  # these two are in that order
    instants: np.ndarray = np.zeros(0)


class TimeColumn:
    """Its different values are read once, when they are first needed."""

    def __init__(self, sheet: Sheet, labels: Labels, lines: np.ndarray, how: Reading) -> None:
        self.sheet = sheet
        self.labels = labels
        self.lines = lines
        self.how = how

    @cached_property
    def readings(self) -> list[Spelling]:
        return spellings_of(self.sheet, self.labels, self.lines, self.how)

    @property
    def written_unit(self) -> str | None:
        """That in which the column counts, if it is known."""
        return self.readings[0].form.unit

    @property
    def form(self) -> TimeForm:
        """That in which the times are held: a model's if they can be brought into it, and else their own."""
        own = self.readings[0].form
        models = self.how.model_form
        own = replace(own, time_format=self.how.time_format and str(self.how.time_format), decimal=self.how.decimal)
        if not (models and models.unit and own.unit):
            return own
        same_origin = (own.dated or own.since_1970) == (models.dated or models.since_1970)
        if not same_origin or (own.dated and self.readings[0].calendar() is None):
            return own
        # Without durations, a count since 1970 in another unit is told of as a slip, and arrivals are counted.
        if own.since_1970 and models.since_1970 and not models.has_durations:
            return own
        kind = {"dated": models.dated, "unit": models.unit, "since_1970": models.since_1970}
        return replace(own, clock=own.clock or models.clock, **kind)  # type: ignore[arg-type]

    def held(self, times: np.ndarray) -> np.ndarray:
        """From the column's unit into that of `form`."""
        written = self.written_unit
        wanted = self.form.unit
        return converted(times, written, wanted) if written and wanted else times

    def calendars(self) -> list[np.ndarray]:
        return [seconds for reading in self.readings if (seconds := reading.calendar()) is not None]

    def as_serial_dates(self) -> np.ndarray | None:
        """The values as seconds since 1970, if they may be a spreadsheet's days, and not just a day's seconds."""
        with suppress(InputError):
            values = self.readings[0].values
            if self.written_unit in (None, "d") and SERIAL_DAYS[0] < values.min() and values.max() < SERIAL_DAYS[1]:
                return ((values - SERIAL_1970) * DAY).round(3)
        return None

    def settled_calendar(self) -> np.ndarray | None:
        """The one reading to cut days by. If dates can be read in two ways, it is that which keeps them closest."""
        try:
            if not self.calendars():
                return None
        except InputError:
            if all(re.search(r"\d", text) for text in self.labels.texts()):
                raise
            return None  # a row of totals may yet be left out
        if len(self.readings) > 1:
            rows = self.labels.first_rows()
            self._order(np.arange(len(rows)), 0 * rows, self.lines[rows])
            best = min(self.readings, key=lambda reading: np.ptp(reading.values))
            if any((reading.values != best.values).any() for reading in self.readings):
                date = np.datetime64(int(best.values[0] // DAY), "D")
                cause = "%s: dates can be read in two ways, and %r is taken to be on %s; if it is not, set `dayfirst`."
                log.warning(cause, self.sheet.path, self.labels.text(0), date)
            self.readings = [best]
        return self.readings[0].calendar()

    def differ(self, codes: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Two exports may spell the same time in two ways."""
        return np.any([key[codes] != key[others] for key in self.readings[0].keys], axis=0)

    def ordered(self, codes: np.ndarray, episode: np.ndarray, lines: np.ndarray, formerly: bool) -> Ordered:
        """`codes`, `episode` and `lines` have a row for each arrival."""
        order = self._order(codes, episode, lines)

        def length_of_episodes(reading: Spelling) -> tuple[float, float]:
            return np.diff(reading.values[codes[order]])[np.diff(episode[order]) == 0].sum(), np.ptp(reading.values)

        reading = min(self.readings, key=length_of_episodes) if len(self.readings) > 1 else self.readings[0]
        self.readings = [reading]
        values = reading.values[codes]
        instants = reading.instants[codes]
        if reading.format:
            times = Labels(codes, self.labels.values)
            _check_wrap(self.sheet, times, values, episode, lines, reading.format.wraps_after)
        if not (reading.exact or formerly):
            _keep_repeated_hours(self.sheet, order, values, instants, episode, reading.form.clock)
        self._warn_of_moved_clocks(reading)
        form = replace(self.form, dayfirst=self._dayfirst())
        return Ordered(order, Times(self.held(values[order]), form), self.held(instants[order]))

    def _dayfirst(self) -> bool | None:
        """As the column shows, else as it was given, else as a model's clients write."""
        known = self.readings[0].form.dayfirst, self.how.dayfirst, (self.how.model_form or TimeForm()).dayfirst
        return next((own for own in known if own is not None), None)

    def _warn_of_moved_clocks(self, reading: Spelling) -> None:
        if reading.moved and not self.how.model_form:
            log.warning(
                "%s: the times have the offsets of several places. Days and times of day go by the commonest; for "
                "another clock, set %s.",
                *(self.sheet.path, how_to_set("timezone", "ZONE")),
            )

    def _order(self, codes: np.ndarray, episode: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """The order on which all readings agree."""
        orders = [np.lexsort((*(key[codes] for key in reading.keys), episode)) for reading in self.readings]
        for other, order in zip(self.readings[1:], orders[1:], strict=True):
            if (differs := orders[0] != order).any():
                arrival = orders[0][differs.argmax()]
                settle = "set `dayfirst` to true or false"
                if other.format and other.format.order == "ymd":
                    settle += " or, if the year comes first, `time_format`, such as '%y-%m-%d %H:%M'"
                text = Labels(codes, self.labels.values).text(arrival)
                cause = f"the time {text!r} is ambiguous, and the order of arrivals depends on it"
                fail(self.sheet.path, lines[arrival], f"{cause}; {settle}")
        return orders[0]


def _keep_repeated_hours(
    sheet: Sheet, order: np.ndarray, seconds: np.ndarray, instants: np.ndarray, episode: np.ndarray, clock: LocalClock
) -> None:
    """When clocks go back, times without an offset run through one hour twice. Give it the file's `order`, in place.

    With a named zone, the arrivals of the second pass also get their true `instants`.
    """
    put_back = clock.offsets_showing(seconds) - clock.offsets_showing(seconds, again=True) if clock.zone else None
    places = np.flatnonzero((may_come_twice(seconds) if put_back is None else put_back > 0)[order])
    stretch = seconds[order[places]] // (HOUR if put_back is None else DAY)
    ends = (np.diff(episode[order[places]]) != 0) | (np.diff(stretch) != 0)
    for hour in np.split(places, np.flatnonzero(ends) + 1):
        if len(hour) < 2 or (len(hour) > 2 and (np.diff(order[hour]) > 0).all()):
            continue
        steps = np.diff(seconds[episode == episode[order[hour[0]]]])
        direction = 1 if steps.sum() >= 0 or np.count_nonzero(steps < 0) == 1 else -1  # the newest may come first
        filed = np.sort(order[hour])[::direction]
        if not (back := np.diff(instants[filed]) < 0).any():
            continue
        if sure := np.count_nonzero(direction * steps < 0) == 1:
            order[hour] = filed
            if put_back is not None:
                again = filed[back.argmax() + 1 :]
                instants[again] = seconds[again] - clock.offsets_showing(seconds[again], again=True)
        log.warning(
            "%s: the hour from %s may have come twice, at the clock change that ends daylight saving time. Its "
            "arrivals are kept in the order of %s. To settle it, give times in UTC or with their offsets.",
            *(
                sheet.path,
                np.datetime64(int(seconds[filed[0]] // HOUR) * 60, "m"),
                "the file" if sure else "their times",
            ),
        )


def _check_wrap(
    sheet: Sheet, times: Labels, values: np.ndarray, episode: np.ndarray, lines: np.ndarray, period: int | None
) -> None:
    """Refuse times that begin again, as those of a day do at midnight, if an episode seems to run on through that.

    That is so if they fall by over half the period, and are otherwise in order; or if all of an episode's times lie
    close together around the point at which they begin again.
    """
    if period is None:
        return
    rows = np.argsort(episode, kind="stable")
    for own in np.split(rows, np.flatnonzero(np.diff(episode[rows])) + 1):
        falls = -np.diff(values[own])
        long_falls = falls > period / 2
        in_order = not (falls[~long_falls] > period / 24).any()
        around = len(own) > 2 and np.diff(np.sort(values[own])).max() > period / 2
        if long_falls.any() and (in_order or around):
            arrival = own[long_falls.argmax() + 1]
            point = "midnight" if period == 86400 else "the end of a month or year"
            cause = f"the time {times.text(arrival)!r} may be past {point}; give times with their full dates"
            fail(sheet.path, lines[arrival], cause)
