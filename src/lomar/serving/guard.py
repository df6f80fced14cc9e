"""The switching rule for one episode, with any advice and any expert."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import EllipsisType
from typing import Any

import numpy as np

from lomar.engines.choice import engine_name
from lomar.errors import InputError, one_of, refuse
from lomar.matching import Problem, Promise
from lomar.matching.decision import Decision as Decision
from lomar.matching.fields import D_MIN, DURATION
from lomar.modes import MODES, mode_of
from lomar.serving.arrivals import ArrivalReader, Move, Weights
from lomar.serving.events import Beginning, Id, NewArrival, Reset
from lomar.serving.models import new_episode, preference_for
from lomar.serving.operated import Operated
from lomar.serving.times import NumberedTimes
from lomar.timing.units import UNITS


class Guard(Operated):
    """Follows advice only while `reward >= rho * expert_reward - slack` is certain on every future.

    Parameters
    ----------
    capacity : sequence of int
        The places of each item, or its budget if `disposal` is "budget".
    w_max : float or sequence of float, default inf
        No weight of the item, or of the bundle, is larger. The tighter it is, the more advice can be followed.
    rho : float, default 0.8
        The share of the expert's reward that is promised.
    slack : float, default 0
        By how much the reward may fall short of that.
    disposal : {"none", "free", "budget"}, default "none"
        How an item fills.
    carry, credit : float, default 0
        Over several episodes, `bank` adds to the slack. It begins at `credit`, and then holds what the last episode
        earned above its floor, up to `carry`.
    item_names : sequence of str, optional
        By which weights and moves may be given.
    engine : {"auto", "compiled", "tensor"}, default "auto"
        Both give the same decisions.
    d_min : float or sequence of float, optional
        No duration of the item is shorter. With it, places come back. If the first step has a duration and there is
        no `d_min`, it is 0.
    until : float, default inf
        Where places come back, no arrival may come at this time or later.
    time_unit : str, default "s"
        Times are numbers in it, and a duration that has a unit of its own is turned into it.
    max_late, max_ahead : duration, default 0 and inf
        An arrival that is up to `max_late` before the last one is decided at that one's time. One that is earlier
        still, or over `max_ahead` after it, is refused.
    bundles : mapping, optional
        `{name: {item: size}}`: the places that each bundle uses of each item. Weights, moves and `w_max` are then by
        bundle, in this order or by name, and capacities stay by item. It goes with no `d_min` and no other `disposal`.

    Attributes
    ----------
    reward, expert_reward, floor, bank, shortfall : float
        Of the present episode. `reward` is never below `floor - shortfall`, and only an event makes a shortfall.
    arrivals : int
        How many it has had.
    capacity, room : list of float
        What each item has in it, and has left.
    item_names, bundle_names : list of str
        In their order. `bundle_names` is None without bundles.

    Raises
    ------
    ValueError
        If a setting is not allowed.
    """

    has_policy = False
    _by_preference = True
    _times: NumberedTimes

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
        bundles: Mapping[str, Mapping[str, int]] | None = None,
    ) -> None:
        if not hasattr(capacity, "__len__") or not len(capacity):
            refuse("capacity", capacity, "a number for each item, and at least one item")
        if item_names is not None and not len(capacity) == len(item_names) == len(set(item_names)):
            refuse("item_names", item_names, "a different name for each item")
        self.promise = self.switch = Promise(rho, slack, disposal, carry, credit)  # `switch` is its earlier name
        options: dict[str, Any] = {"budgets": MODES[disposal].money, "d_min": d_min, "until": until, "bundles": bundles}
        self._usual = Problem.of(len(capacity), capacity, w_max, item_names=item_names, **options)
        self.engine = engine_name(engine, compiled_only=mode_of(self._usual, disposal).bundled)
        self._read = ArrivalReader(self._usual)
        self._times = NumberedTimes.of(one_of("time_unit", time_unit, UNITS), max_late, max_ahead, self._read.timed)
        self._is_new = True  # no step has said yet whether places come back
        self.apply(Beginning(0, self.promise.credit))

    def step(
        self,
        weights: Weights,
        advice: Move,
        expert: Move | EllipsisType = ...,
        time: float | None = None,
        duration: Any = None,
        *,
        id: Id | None = None,
        force: Move = None,
        **fields: Any,
    ) -> Decision:
        """Decide one arrival.

        Parameters
        ----------
        weights : sequence, array or mapping by name
            What each item, or each bundle, would earn. 0 is no edge, and so is an item that a mapping leaves out.
        advice, expert : int, str or None
            Their moves: an item's index or name, or None to skip. Advice that cannot be carried out is unsafe.
            Without `expert`, the expert takes the largest positive `preference` that has room on its own ledger.
        time : float, optional
            Needed where places come back.
        duration : optional
            Likewise. One for all items, or in the form of `weights`; each a number, a `timedelta` or text.
        id : str or int, optional
            By which events and `booking` find the arrival. One that is repeated is decided anew.
        force : int or str, optional
            The item that a person chose, which is booked whatever the margin.
        **fields
            `preference`, in the form of `weights`; and `must=True` for a request that may not be skipped.

        Returns
        -------
        Decision

        Raises
        ------
        ValueError
            If the arrival is bad, or the expert's move impossible. Nothing has then changed.
        """
        if duration is not None:
            fields[DURATION.name] = duration
        arrival = NewArrival(weights, time, fields, id, expert, advice, force)
        if duration is not None and self._is_new and not (self._read.timed or self.arrivals):
            guard = self._with_places_coming_back()
            decision = guard.apply(arrival)
            vars(self).update(vars(guard))
        else:
            decision = self.apply(arrival)
        self._is_new = False
        return decision

    def quote(self, *arguments: Any, **keywords: Any) -> Decision:
        """The decision that `step` would give for these arguments. Nothing is booked."""
        return self._forked().step(*arguments, **keywords)

    def reset(self, capacity: Any = None, keep_running: bool = False) -> None:
        """Begin the next episode.

        Parameters
        ----------
        capacity : number, sequence or mapping by name, optional
            For this episode alone; by default, that with which the guard was made.
        keep_running : bool, default False
            Jobs that have not ended stay on both ledgers, and times go on. Otherwise every place is freed.

        Raises
        ------
        ValueError
            If the capacity is not allowed. Nothing has then changed.
        """
        self.apply(Reset(capacity, keep_running=keep_running))

    def _begin(self, beginning: Beginning) -> None:
        capacity = self._read.capacities(beginning.capacity)
        problem = self._usual if capacity is None else self._usual.with_capacity(capacity)
        episode = new_episode(self.engine, problem, self.promise, None, preference_for(self.engine))
        self._enter(episode, beginning.number, beginning.bank)
        self.problem = problem

    def _with_places_coming_back(self) -> "Guard":
        """A copy at the start of this episode, so that a first step which is refused changes nothing."""
        if self._usual.bundles:
            raise InputError("Bundles do not go with durations: leave out one of the two.")
        guard = copy.copy(self)
        guard._usual = replace(self._usual, d_min=np.full(self._usual.n_items, D_MIN.default))
        guard._read = ArrivalReader(guard._usual)
        guard._times = self._times._replace(counted=True)
        guard.apply(Beginning(self.episode, self.bank, self.capacity))
        return guard
