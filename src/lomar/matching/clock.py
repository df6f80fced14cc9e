"""Turning the time of an arrival into the share of its episode that has probably passed."""

import bisect
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lomar.matching.edges import Edges
from lomar.timing import units

DAY = float(units.DAY)
DAYS_AS_NUMBERS = (1.0, 24.0, 1440.0, DAY, DAY * 1e3, DAY * 1e6, DAY * 1e9)  # a day, in the units that logs count in
MARKS = 257  # times at which a clock knows the share that has passed
FITTED_ON = 200_000  # arrivals, at most
CHANCE = 0.5  # over the root of n: what a true clock may be off by, as n arrivals come at random


@dataclass(frozen=True)
class Clock:
    """Learned from training episodes. A reading needs only the arrival's own time and its episode's first."""

    # Where an episode's time is measured from: the times begin anew in each episode; or episodes begin at much the same
    # time of day; or there is no fixed point but the episode's first arrival.
    origin: Literal["zero", "daily", "first arrival"]
    dated: bool  # the log gave dates or times of day, here in seconds; otherwise plain numbers
    dayfirst: bool | None  # how the log wrote dates such as 01/02/2026
    day: float = 0.0  # for a daily origin: the length of a day, and a time of day shortly before episodes begin
    dawn: float = 0.0
    marks: tuple[float, ...] = ()  # times from the origin, ascending
    passed: tuple[float, ...] = ()  # the share of all training arrivals that had come by each

    @classmethod
    def fit(
        cls, episodes: Edges, times: np.ndarray, n_arrivals: int, dated: bool = False, dayfirst: bool | None = None
    ) -> "Clock | None":
        """The clock that best tells the progress of `episodes` from their arrivals' `times`; None if counting does
        clearly better. Where the two are level, as when all episodes are equally long, a clock also shows the traffic.
        """
        lengths = episodes.lengths
        some = slice(None, None, 1 + len(times) // FITTED_ON)
        first, last = times[episodes.first_arrival[:-1]], times[episodes.first_arrival[1:] - 1]
        clocks = [cls("first arrival", dated, dayfirst)]
        # Dates never come again, even if the episodes overlap, as those of several depots on one day do.
        has_dates = first.min() > 365 * DAY if dated else units.epoch_unit(first.min(), last.max()) is not None
        if len(lengths) > 1 and np.median(first) < np.quantile(last, 0.1) and not has_dates:
            clocks.insert(0, cls("zero", dated, dayfirst))
        else:
            days = [day for day in ((DAY,) if dated else DAYS_AS_NUMBERS) if (last - first).max() < 1.5 * day][:1]
            clocks[:0] = [cls("daily", dated, dayfirst, day, _dawn(first, last, day)) for day in days]

        count = (episodes.position + 1)[some]
        times = times[some]
        first = first.repeat(lengths)[some]
        truth = count / lengths.repeat(lengths)[some]

        def error(clock: Clock | None) -> float:
            return np.abs((clock.progress(times, first) if clock else np.minimum(count / n_arrivals, 1)) - truth).mean()

        best = min((clock._marked(times, first) for clock in clocks), key=error)
        return best if error(best) < error(None) + CHANCE / np.sqrt(lengths.mean()) else None

    @property
    def length(self) -> float:
        """From the earliest time of an episode to the latest."""
        return self.marks[-1] - self.marks[0]

    def progress(self, times: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The share that has passed at each of `times`, in episodes whose first arrivals came at `first`."""
        # Not np.interp, which may fuse its product and sum, and so differ from `progress_at` in the last digit.
        marks = np.array(self.marks)
        passed = np.array(self.passed)
        elapsed = self.elapsed(times, first).clip(marks[0], marks[-1])
        below = marks.searchsorted(elapsed, "right") - 1
        return np.append(np.diff(passed) / np.diff(marks), 0)[below] * (elapsed - marks[below]) + passed[below]

    def progress_at(self, time: float, first: float) -> float:
        """`progress` for one arrival, to the last digit, without the cost of a call to NumPy."""
        elapsed = self.elapsed(time, first)
        marks = self.marks
        passed = self.passed
        above = bisect.bisect_right(marks, elapsed)
        if above in (0, len(marks)):
            return passed[max(0, above - 1)]
        slope = (passed[above] - passed[above - 1]) / (marks[above] - marks[above - 1])
        return slope * (elapsed - marks[above - 1]) + passed[above - 1]

    def time_at(self, progress: np.ndarray) -> np.ndarray:
        """Times, in an episode on the first day, at which the clock shows this progress."""
        return np.interp(progress, self.passed, self.marks) + self.dawn

    def elapsed(self, times: Any, first: Any) -> Any:
        """The time since the origin."""
        if self.origin == "daily":
            return times - (first - self.dawn) // self.day * self.day - self.dawn
        return times if self.origin == "zero" else times - first

    def moved_towards(self, times: np.ndarray, first: np.ndarray) -> "Clock":
        """Towards the clock of just these times, by as much of their difference as chance cannot account for."""
        own = self._marked(times, first)
        marks = np.union1d(self.marks, own.marks)
        ours, theirs = (np.interp(marks, clock.marks, clock.passed) for clock in (self, own))
        by_chance = np.mean(ours * (1 - ours)) / len(times)
        trust = 1 - by_chance / max(np.mean((theirs - ours) ** 2), by_chance)
        return replace(self, marks=tuple(marks.tolist()), passed=tuple((ours + trust * (theirs - ours)).tolist()))

    def _marked(self, times: np.ndarray, first: np.ndarray) -> "Clock":
        elapsed = np.sort(self.elapsed(times, first))
        marks = np.unique(np.quantile(elapsed, np.linspace(0, 1, MARKS), method="nearest"))
        passed = (elapsed.searchsorted(marks, "left") + elapsed.searchsorted(marks, "right")) / (2 * len(elapsed))
        return replace(self, marks=tuple(marks.tolist()), passed=tuple(passed.tolist()))


def _dawn(first: np.ndarray, last: np.ndarray, day: float) -> float:
    """The middle of the daily pause between episodes, and at least an hour before the earliest begins."""
    usual = np.angle(np.exp(2j * np.pi * (first % day) / day).sum()) / (2 * np.pi) * day
    begins = (first - usual + day / 2) % day - day / 2
    pause = day - ((begins + last - first).max() - begins.min())
    return float((usual + begins.min() - max(pause / 2, day / 24)) % day)
