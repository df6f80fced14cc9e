"""A trained policy, its expert and the guard, for one episode at a time."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lomar.engines.choice import engine_name, lacking_compiled_form
from lomar.engines.episode import Episode
from lomar.errors import InputError, refuse
from lomar.matching import Problem, Promise
from lomar.matching.decision import Decision
from lomar.matching.fields import DURATION, HINT, PREFERENCE
from lomar.matching.players import Player
from lomar.modes import mode_of
from lomar.serving.arrivals import ArrivalReader, Move, Weights
from lomar.serving.bookings import Bookings
from lomar.serving.durations import in_unit_of_times
from lomar.serving.events import Beginning, CapacityChange, Id, NewArrival, RecordedArrival, Reset
from lomar.serving.guarded import MoveFunction
from lomar.serving.models import (
    AnyModel,
    for_engine,
    load_model,
    new_episode,
    preference_for,
    stored_model,
    with_pytorch,
)
from lomar.serving.newcomers import Newcomers
from lomar.serving.operated import Operated
from lomar.serving.state import read_state, write_state
from lomar.serving.times import EpisodeTime, TimeReader
from lomar.timing.form import TimeForm

if TYPE_CHECKING:
    from lomar.model import Model


class Matcher(Operated):
    """Decides arrivals exactly as batch evaluation does. Make one with `Matcher.load`.

    Use one for each stream of arrivals; it is not thread-safe. If more arrivals come than were expected, the promise
    still holds, and the policy treats each as the last.

    Attributes
    ----------
    reward, expert_reward, floor, bank, shortfall : float
        Of the present episode. `reward` is never below `floor - shortfall`, and only an event makes a shortfall.
    episode, arrivals : int
        Its number, from 0, and how many arrivals it has had.
    item_names : list of str
        In the order of the capacities and, unless there are bundles, of the weights.
    bundle_names : list of str or None
        If the model has bundles, weights, moves and `w_max` are by bundle, in this order.
    capacity, room : list of float
        What each item has in this episode, and has left.
    """

    has_policy = True
    _times: TimeReader

    def __init__(
        self,
        model: AnyModel,
        problem: Problem,
        promise: Promise,
        expert: Player | MoveFunction | str | None = None,
        engine: str | None = None,
        new_items: bool = False,
        max_late: Any = None,
        max_ahead: Any = None,
    ) -> None:
        problem = problem.numpy()
        if new_items and problem.bundles:
            refuse("new_items", new_items, "false, as a model with bundles takes no items but its own")
        compiled_only = mode_of(problem).compiled_only
        self._named_expert = expert if isinstance(expert, str) else None
        if expert == PREFERENCE.name:
            expert = preference_for(engine_name(engine or model.engine, model.adviser, None, compiled_only))
        elif isinstance(expert, type | str) or not (expert is None or callable(expert)):
            allowed = "'preference', an object such as Greedy(), a function of (weights, room)"
            refuse("expert", expert, f"{allowed}, or none for the model's own")
        self.promise = self.switch = promise  # `switch` is its earlier name
        self._other_expert = expert
        self._rule = None if isinstance(expert, Player) else expert
        own = self._expert_of(model)
        self.engine = engine_name(engine or model.engine, model.adviser, own, compiled_only)
        self._by_preference = own is not None and PREFERENCE in own.needs
        self._by_hints = HINT in model.adviser.needs
        self._trained = for_engine(replace(model, days=None), self.engine)  # only a refit needs the days
        self._loaded = problem
        self.takes_new_items = new_items
        model = self._trained.for_items(problem) if new_items else self._trained
        model.check_items(problem.item_names)
        self._model = model
        self._usual = problem  # with any new items so far; an episode may have other capacities
        # A state carries over only between matchers that agree in all of this.
        self.owner = {
            "model": self._trained.fingerprint(),
            "expert": own.class_name if own else "function",
            "rho, slack or disposal": repr((promise.rho, promise.slack, promise.disposal)),
            "carry or credit": repr((promise.carry, promise.credit)),
            "set of items, capacity, w_max or n_arrivals": repr(list(problem.plain().values())),
        }
        self._times = TimeReader(problem, model.trained_on, max_late, max_ahead)
        if "form" in (model.seen or ()):  # a model from before that record keeps its id
            self.owner["form of times"] = repr(self.time_form.plain())
        if isinstance(expert, Player):
            expert.check_disposal(mode_of(problem, promise.disposal).name)
        self.unserved_cost = model.trained_on.reading.unserved_cost  # if it has one, arrivals give costs
        self.problem = problem
        self._read = ArrivalReader(problem, self.unserved_cost)
        self._newcomers = Newcomers()
        self._enter(self._new_episode(self.engine, model, problem), 0, promise.credit)

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        rho: float | None = None,
        slack: float | None = None,
        carry: float | None = None,
        credit: float | None = None,
        capacity: Any = None,
        w_max: Any = None,
        n_arrivals: int | None = None,
        item_names: Sequence[str] | None = None,
        expert: Player | MoveFunction | str | None = None,
        engine: str | None = None,
        new_items: bool = False,
        d_min: Any = None,
        max_late: Any = None,
        max_ahead: Any = None,
    ) -> Self:
        """Open a run folder, or its `model.ckpt` or `model.npz`. Keywords override the model's own settings.

        Parameters
        ----------
        path : str or Path
            The model.
        rho, slack, carry, credit : float, optional
            The promise, as for `Guard`.
        capacity, w_max, d_min : number, sequence or mapping by name, optional
            Of the items, but `w_max` is of the bundles if there are any. `d_min` is only for a model that was
            trained with durations.
        n_arrivals : int, optional
            How many a usual episode has.
        item_names : sequence of str, optional
            Other items, as are sequences of another length. They suit only a model that relies on no item
            statistics and has no expert with prices, unless `new_items` is set.
        expert : "preference", Expert or callable, optional
            In place of the model's: your own rule, by each arrival's `preference`; an object such as `Greedy()`; or a
            function of (weights, room) that gives a move. `room` is that of the expert's own ledger, and any state
            that the function keeps is yours to save.
        engine : {"auto", "compiled", "tensor"}, optional
            Both keep the promise. They may advise differently where scores are all but tied.
        new_items : bool, default False
            Treat an item that training never saw as a typical one, here and in resets.
        max_late, max_ahead : duration, optional
            How far an arrival's time may lie before the last one's, or after it. Where places come back they are by
            default 5 minutes and 7 days, and elsewhere there are none.

        Returns
        -------
        Matcher
            At the start of its first episode.

        Raises
        ------
        ValueError
            If the model cannot be opened, or a keyword does not suit it.
        """
        model = load_model(path)
        if item_names is not None and not new_items:
            model.check_items(item_names)
        if item_names is None and (capacity is not None or w_max is not None):
            read = ArrivalReader(model.problem)
            capacity, w_max = read.items.by_name(capacity), read.choices.by_name(w_max)
        problem = model.problem.changed(capacity, w_max, n_arrivals, item_names)
        if d_min is not None:
            if not mode_of(problem).timed:
                refuse("d_min", d_min, "none, as the model was trained without durations")
            bounds = in_unit_of_times(ArrivalReader(problem).items.by_name(d_min), model.trained_on.form)
            problem = Problem.of(**problem.plain() | {"d_min": bounds})
        promise = model.promise.changed(rho, slack, carry, credit)
        return cls(model, problem, promise, expert, engine, new_items, max_late, max_ahead)

    @property
    def trained(self) -> AnyModel:
        """The model as it was loaded, which is plain data unless it has to be PyTorch's."""
        return self._trained

    @cached_property
    def model(self) -> "Model":
        """The same, with PyTorch modules for its expert and its policy."""
        return with_pytorch("Matcher.model").with_modules(self._trained)

    @property
    def new_items(self) -> Sequence[str]:
        """Those that resets have added."""
        return self._newcomers.names

    @property
    def time_form(self) -> TimeForm:
        """How it reads times and durations."""
        return self._times.form

    @property
    def progress(self) -> float:
        """The share of the episode that the last arrival's time showed to have passed; NaN if it showed none."""
        return self._time.progress

    @property
    def day(self) -> str | None:
        """The ISO date of the episode's latest time, on the model's local clock, if that time had a date."""
        return self._times.timeline.day_of(self._time.present) if self._time.present else None

    def has_item(self, name: str) -> bool:
        return self._read.items.knows(name)

    def has_choice(self, name: str) -> bool:
        """Whether a weight may have this name: a bundle's or, if there are none, an item's."""
        return self._read.choices.knows(name)

    @property
    def cost(self) -> float | None:
        """Of this episode's arrivals, served or not. None unless the model was trained on costs."""
        return self.unserved_cost and self.unserved_cost * self.arrivals - self.reward

    @property
    def expert_cost(self) -> float | None:
        """Likewise, on the expert's ledger."""
        return self.unserved_cost and self.unserved_cost * self.arrivals - self.expert_reward

    def step(
        self,
        weights: Weights,
        expert: Move | EllipsisType = ...,
        time: Any = None,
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
            What each item, or each bundle, would earn. 0 is no edge, and so is one that a mapping leaves out. A
            model that was trained on costs takes costs.
        expert : int, str or None, optional
            The expert's move, in place of its own: an item's index or name, or None to skip.
        time : optional
            In the form of the log's `time` column. Without it, or if the model has no clock, arrivals are counted.
            It is needed where places come back.
        duration : optional
            Needed where places come back: one for all items, or in the form of `weights`. Each is a number in the
            unit of the log's, a `timedelta`, or text such as '45 min'.
        id : str or int, optional
            By which events and `booking` find the arrival. One that is repeated is decided anew.
        force : int or str, optional
            The item that a person chose, which is booked whatever the margin.
        **fields
            `preference` and `hint`, in the form of `weights`; and `must=True` for a request that may not be skipped.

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
        return self.apply(NewArrival(weights, time, fields, id, expert, ..., force))

    def quote(self, *arguments: Any, **keywords: Any) -> Decision:
        """The decision that `step` would give for these arguments. Nothing is booked."""
        return self._forked().step(*arguments, **keywords)

    def reset(self, capacity: Any = None, new_items: bool = False, keep_running: bool | None = None) -> None:
        """Begin the next episode.

        Parameters
        ----------
        capacity : number, sequence or mapping by name, optional
            For this episode alone; by default, the usual one. An item that a mapping leaves out is absent.
        new_items : bool, default False
            The mapping may name new items, as it may if the matcher was loaded with `new_items`.
        keep_running : bool, optional
            Jobs that have not ended stay on both ledgers, and times go on. Otherwise every place is freed. By default
            they stay if the model was trained with `dataset.keep_running`.

        Raises
        ------
        ValueError
            If the capacity is not allowed. Nothing has then changed.
        """
        self.apply(Reset(capacity, new_items, keep_running))

    def begin(self, number: int, bank: float, capacity: Any = None, new_items: Sequence[str] = ()) -> None:
        """Begin the episode that has this number and bank. `new_items` are those of a matcher that it follows."""
        self.apply(Beginning(number, bank, capacity, after={"new_items": new_items if self.takes_new_items else ()}))

    def handover(self) -> dict[str, Any]:
        """What the next episode takes over besides the bank, as JSON values: the new items and the latest time."""
        return self._newcomers.plain() | self._time.handover()

    def replay(
        self, weights: Weights, time: Any, move: int | None, expert_move: int | None, duration: Any = None
    ) -> None:
        """Book an arrival again just as it was decided, without asking the policy or the guard."""
        self.apply(RecordedArrival(NewArrival(weights, time, {DURATION.name: duration}), move, expert_move))

    def take_over(self, previous: "Matcher", capacity: Any = None) -> None:
        """Begin the episode after that of another matcher, whose bank stays. Both must make the same promise."""
        if previous.promise != self.promise:
            raise InputError(
                f"A matcher cannot take over under another promise: {previous.promise}, not {self.promise}."
            )
        self.apply(previous.next_beginning(Reset(capacity)))

    def fresh(self) -> "Matcher":
        """Another matcher with this model and these settings, at the start of its first episode."""
        other = copy.copy(self)
        other._episode = self._new_episode(self.engine, self._model, self.problem)
        other._start(self.engine, 0, self.promise.credit, Newcomers(), None)
        return other

    def save_state(self, path: str | Path, note: Any = None) -> None:
        """Write the episode so far, atomically. `note` is any JSON value to keep in the same write.

        The file is JSON, with a format number and a checksum. It grows only with the arrivals that have an id, except
        that free disposal, `osm` and `primal_dual` keep up to one entry for each unit of capacity.
        """
        write_state(path, self.state() | {"note": note}, self.owner)

    def load_state(self, path: str | Path) -> Any:
        """Carry on from `save_state`, on the engine that saved it, and return its note.

        A file from another model, kind of expert, promise, capacity, `w_max` or `n_arrivals` is refused.
        """
        self.restore(saved := read_state(path, self.owner))
        return saved["note"]

    def state(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""
        own: dict[str, Any] = {
            "engine": self.engine,
            "episode": self.episode,
            "bank": self.bank,
            "capacity": None if self.problem is self._usual else self.problem.capacity.tolist(),
        }
        if self._closed or not np.array_equal(self._episode.capacity, self.problem.capacity):
            own["capacity"] = self.problem.capacity.tolist()
            own["changed_capacity"] = self._episode.capacity.tolist(), sorted(self._closed)
        if self._bookings:
            own["entries"] = self._bookings.plain()
        return own | self._newcomers.plain() | self._time.plain() | self._episode.saved()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Carry on from the `state` of a matcher with the same `owner`."""
        compiled_only = mode_of(self.problem).compiled_only
        engine = engine_name(state["engine"], self._model.adviser, self._expert_of(self._model), compiled_only)
        if self._named_expert:
            self._other_expert = preference_for(engine)
        self._start(engine, state["episode"], state["bank"], Newcomers.of(state, state["episode"]), state["capacity"])
        if "changed_capacity" in state:
            capacity, closed = state["changed_capacity"]
            self._episode.set_capacity(np.array(capacity, float))
            self._closed = frozenset(closed)
        self._episode.restore(dict(state))
        self._time = EpisodeTime.of(state)
        self._bookings = Bookings.of(state.get("entries", []))

    def recipe(self) -> tuple[bytes, dict[str, Any]]:
        """The model's file, and JSON values, from which `from_recipe` makes this matcher again."""
        settings = {"problem": self._loaded.plain(), "switch": asdict(self.promise), "new_items": self.takes_new_items}
        settings |= {"expert": self._named_expert} if self._named_expert else {}
        return self._trained.to_bytes(), settings | {"limits": self._times.limits()}

    @classmethod
    def from_recipe(cls, model: bytes, settings: Mapping[str, Any]) -> Self:
        problem = Problem.of(**settings["problem"])
        promise = Promise(**settings["switch"])
        options = {"expert": settings.get("expert"), "new_items": settings["new_items"]} | settings.get("limits", {})
        return cls(stored_model(model), problem, promise, **options)

    def _expert_of(self, model: AnyModel) -> Player | None:
        """None if a function moves for it."""
        return self._other_expert if isinstance(self._other_expert, Player) else None if self._rule else model.expert

    def _new_episode(self, engine: str, model: AnyModel, problem: Problem) -> Episode:
        return new_episode(engine, problem, self.promise, model.adviser, self._expert_of(model))

    def _begin(self, beginning: Beginning) -> None:
        number = beginning.number
        inherits = beginning.after and not self._loaded.bundles  # which no item of an earlier model can join
        handed = Newcomers.of(beginning.after, number) if inherits else Newcomers()
        newcomers = self._newcomers.joined(handed, self.has_item)
        capacity = self._read.capacities(beginning.capacity)
        if (beginning.new_items or self.takes_new_items) and isinstance(capacity, Mapping):
            newcomers = newcomers.taking([name for name in capacity if not self.has_item(name)], capacity, number)
        self._start(self.engine, number, beginning.bank, newcomers, capacity)
        self._newcomers = newcomers.present(self.problem, number)
        self._time = EpisodeTime.after(beginning.after)

    def _set_capacity(self, event: CapacityChange) -> None:
        """New items need a wider episode. It is made on a copy, so that a change which is refused leaves none."""
        named = self._read.capacities(event.capacity, None)
        takes_new_items = (event.new_items or self.takes_new_items) and isinstance(named, Mapping)
        if takes_new_items and (new := [name for name in named if not self.has_item(name)]):
            wider = self._with_new_items(self._newcomers.taking(new, named, self.episode))
            Operated._set_capacity(wider, event)
            vars(self).update(vars(wider))
        else:
            super()._set_capacity(event)
        self._newcomers = self._newcomers.present(replace(self.problem, capacity=self._episode.capacity), self.episode)

    def _with_new_items(self, newcomers: Newcomers) -> "Matcher":
        """A copy at this point of the episode. The items that it adds have no capacity yet."""
        if self.engine != "compiled" or lacking_compiled_form(self._expert_of(self._model)):
            raise InputError("On the tensor engine, or with an expert of your own, a new item joins only at a reset.")
        wider = self._forked()
        state = wider.state() | newcomers.plain()
        added = [0.0] * (len(newcomers.names) - len(self.new_items))
        state["capacity"] = self.problem.capacity.tolist() + added
        state["changed_capacity"] = self._episode.capacity.tolist() + added, self._closed
        wider.restore(state)
        wider._bookings = self._bookings
        return wider

    def _start(self, engine: str, number: int, bank: float, newcomers: Newcomers, capacity: Any) -> None:
        """Nothing changes unless all of it can."""
        usual = newcomers.after(self._loaded, number)
        same_items = newcomers.names == self.new_items
        problem = usual if capacity is None else usual.with_capacity(capacity)
        episode = self._episode
        trained = for_engine(self._trained, engine)
        model = self._model if same_items and trained is self._trained else trained.for_items(usual)
        if problem is not self.problem or engine != self.engine:
            episode = self._new_episode(engine, model, problem)
        self._enter(episode, number, bank)
        self._trained = trained
        self._read = self._read if same_items else ArrivalReader(usual, self.unserved_cost)
        self.engine = engine
        self.problem = problem
        self._model = model
        self._usual = usual
        self._newcomers = newcomers
