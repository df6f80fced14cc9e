"""The switching rule for one episode, with any advice and any expert."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lomar.engines.choice import engine_name
from lomar.engines.episode import Episode
from lomar.errors import is_number, one_of, refuse
from lomar.matching import Problem, Promise
from lomar.matching.decision import Decision as Decision
from lomar.modes import MODES
from lomar.serving.arrivals import ArrivalReader, Move, Weights
from lomar.serving.durations import with_durations
from lomar.serving.models import new_episode
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Stamp, Timeline
from lomar.timing.units import UNITS


class Guarded:
    """The totals of a guard's or a matcher's episode."""

    promise: Promise
    bank: float  # with which the episode began
    _episode: Episode

    @property
    def arrivals(self) -> int:
        """How many this episode has had."""
        return self._episode.arrivals

    @property
    def reward(self) -> float:
        return self._episode.reward

    @property
    def expert_reward(self) -> float:
        return self._episode.expert_reward

    @property
    def floor(self) -> float:
        """The promise: `reward` is never below this."""
        return self.promise.floor(self.expert_reward, self.bank)


class Guard(Guarded):
    """Follows advice only while `reward >= rho * expert_reward - slack` is certain on every future.

    `capacity` has a value for each item. `w_max` bounds each item's weights: one value, or one for each.
    Over several episodes, `bank` adds to the slack: it begins at `credit`, and then holds what the last episode earned
    above its floor, up to `carry`.

    With `d_min`, a bound below each item's durations, places come back. If the first step has a duration and there
    is no `d_min`, it is 0. No arrival may then come at the time `until`, or later. Times are numbers in `time_unit`,
    into which a duration that has a unit of its own is turned. An arrival that is up to `max_late` before the last
    one is decided at that one's time. One that is earlier still, or over `max_ahead` after it, is refused.
    """

    def __init__(
        self,
        capacity: Sequence[int],
        w_max: Sequence[float] | float = math.inf,
        rho: float = 0.8,
        slack: float = 0.0,
        disposal: str = "none",
        carry: float = 0.0,
        credit: float = 0.0,
        item_names: Sequence[str] | None = None,
        engine: str = "auto",
        d_min: Sequence[float] | float | None = None,
        until: float = math.inf,
        time_unit: str = "s",
        max_late: Any = 0.0,
        max_ahead: Any = math.inf,
    ) -> None:
        if not hasattr(capacity, "__len__") or not len(capacity):
            refuse("capacity", capacity, "a number for each item, and at least one item")
        if item_names is not None and not len(capacity) == len(item_names) == len(set(item_names)):
            refuse("item_names", item_names, "a different name for each item")
        self.promise = self.switch = Promise(rho, slack, disposal, carry, credit)  # `switch` is its earlier name
        self.engine, money = engine_name(engine), MODES[disposal].money
        self._usual = Problem.of(
            len(capacity), capacity, w_max, item_names=item_names, budgets=money, d_min=d_min, until=until
        )
        self._form = TimeForm(unit=one_of("time_unit", time_unit, UNITS), has_durations=True)
        limits = Timeline.of(self._form, 0.0, max_late, max_ahead)
        self._timeline = replace(limits, form=replace(self._form, unit=None))  # so that its messages name no unit
        self._read, self._is_new = ArrivalReader(self._usual), True
        self._begin(self._usual, self.promise.credit)

    def reset(self, capacity: Any = None) -> None:
        """Begin the next episode. It has the given `capacity`, or else that with which the guard was made."""
        problem = self._usual if capacity is None else self._usual.with_capacity(capacity)
        self._begin(problem, self.promise.next_bank(self.bank, self.reward, self.expert_reward))

    def _begin(self, problem: Problem, bank: float) -> None:
        episode = new_episode(self.engine, problem, self.promise, None, None)
        episode.begin(0, bank)
        self.problem, self.bank, self._episode = problem, bank, episode
        self._present: Stamp | None = None

    def step(
        self, weights: Weights, advice: Move, expert: Move, time: float | None = None, duration: Any = None
    ) -> Decision:
        """Decide one arrival. A bad weight or an impossible expert move raises and changes nothing."""
        if duration is not None and self._is_new and self.problem.d_min is None:
            worst, guard = np.zeros_like(self.problem.w_max), copy.copy(self)
            guard._usual = replace(self._usual, d_min=worst)
            guard._read = ArrivalReader(guard._usual)
            guard._begin(replace(self.problem, d_min=worst), self.bank)
            decision = guard.step(weights, advice, expert, time, duration)
            vars(self).update(vars(guard))
            return decision
        offer, advised = self._read.offer(weights, self._episode.space), self._read.move("advice", advice)
        stamp = None
        if self._read.d_min and is_number(time) and math.isfinite(time):  # type: ignore[arg-type]
            stamp = self._timeline.next(time, self._present)
        offer = with_durations(offer, self._read, duration, stamp, self._form)
        decision = self._episode.step(offer, math.nan, self._read.move("expert", expert), advised)
        self._present, self._is_new = stamp, False
        return decision
