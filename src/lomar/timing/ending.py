"""A time of day at which every episode ends, and the instant that this is for each of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lomar.timing.form import TimeForm
from lomar.timing.units import DAY, HOUR, MINUTE, per_second
from lomar.timing.zones import may_come_twice


class End(NamedTuple):
    """Of one episode, in the unit of its times. An arrival must come before both."""

    instant: float  # on the ledger
    local: float  # on the local clock

    @property
    def date(self) -> str:
        """For times that have dates. An end at midnight belongs to the day before."""
        return str(np.datetime64(int(self.local - 1) // DAY, "D"))


@dataclass(frozen=True)
class DailyEnd:
    """Both are seconds after midnight. If they are the same, the end is the first after the episode's first arrival."""

    time: int
    day_starts: int

    def __str__(self) -> str:
        seconds = f":{self.time % MINUTE:02}" if self.time % MINUTE else ""
        return f"{(self.time or DAY) // HOUR:02}:{self.time % HOUR // MINUTE:02}{seconds}"

    def after(self, instant: float, local: float, form: TimeForm) -> End:
        """The end of an episode whose first arrival came at this `instant`, when the clock showed `local`."""
        scale = per_second(form.unit or "s")
        first = local / scale
        day_began = (first - self.day_starts) // DAY * DAY + self.day_starts
        wall = day_began + ((self.time - self.day_starts) % DAY or DAY)
        offset = round((local - instant) / scale)
        has_date = first >= 365 * DAY
        if has_date and form.clock.zone:
            offset = form.clock.offset_showing(wall, again=True)
        elif has_date and offset and may_come_twice(np.array([first, max(first, wall // DAY * DAY)])).any():
            offset -= HOUR  # no zone tells whether clocks go back on this day, so the guard must allow for it
        return End((wall - offset) * scale, wall * scale)
