"""A trained policy, its expert and the guard, for one episode at a time."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lomar.engines.choice import engine_name
from lomar.engines.episode import Episode
from lomar.errors import InputError, refuse
from lomar.matching import SKIP, Problem, Promise
from lomar.matching.decision import Decision, Offer
from lomar.matching.players import Player
from lomar.modes import mode_of
from lomar.serving.arrivals import ArrivalReader, Move, Weights
from lomar.serving.durations import in_unit_of_times, with_durations
from lomar.serving.guard import Guarded
from lomar.serving.models import AnyModel, for_engine, load_model, new_episode, stored_model, with_pytorch
from lomar.serving.newcomers import Newcomers
from lomar.serving.state import read_state, write_state
from lomar.serving.times import EpisodeTime, TimeReader
from lomar.timing.form import TimeForm

if TYPE_CHECKING:
    from lomar.model import Model

MoveFunction = Callable[[np.ndarray, np.ndarray], Move]  # (weights, room on the rule's own ledger) -> move


class Matcher(Guarded):
    """Decides arrivals exactly as batch evaluation does. Use one for each stream; it is not thread-safe."""

    def __init__(
        self,
        model: AnyModel,
        problem: Problem,
        promise: Promise,
        expert: Player | MoveFunction | None = None,
        engine: str | None = None,
        new_items: bool = False,
        max_late: Any = None,
        max_ahead: Any = None,
    ) -> None:
        if isinstance(expert, type) or not (expert is None or callable(expert)):
            allowed = "an object such as Greedy(), a function of (weights, room), or none for the model's own"
            refuse("expert", expert, allowed)
        self.promise = self.switch = promise  # `switch` is its earlier name
        self._other_expert = expert
        self._rule = None if isinstance(expert, Player) else expert
        self.engine = engine_name(engine or model.engine, model.adviser, self._expert_of(model))
        self._trained = for_engine(replace(model, days=None), self.engine)  # only a refit needs the days
        self._loaded = problem
        self.takes_new_items = new_items
        model = self._trained.for_items(problem) if new_items else self._trained
        model.check_items(problem.item_names)
        self._model, self._usual = model, problem  # with any new items so far; an episode may have other capacities
        # A state carries over only between matchers that agree in all of this.
        self.owner = {
            "model": self._trained.fingerprint(),
            "expert": own.class_name if (own := self._expert_of(model)) else "function",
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
        self.problem, self._read = problem, ArrivalReader(problem, self.unserved_cost)
        self._episode = self._new_episode(self.engine, model, problem)
        self._episode.begin(0, promise.credit)
        self.episode, self.bank = 0, promise.credit
        self._time, self._newcomers = EpisodeTime(), Newcomers()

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
        expert: Player | MoveFunction | None = None,
        engine: str | None = None,
        new_items: bool = False,
        d_min: Any = None,
        max_late: Any = None,
        max_ahead: Any = None,
    ) -> Self:
        """Open a run folder, or its `model.ckpt` or `model.npz`. Keywords override the model's own settings.

        `capacity` and `w_max` are one value, a sequence or a mapping by name. Other items (`item_names`, or
        sequences of another length) suit only a model that relies on no item statistics, unless `new_items`
        allows it to treat an item that training never saw as a typical one.

        `max_late` and `max_ahead` are durations: how far an arrival's time may lie before the last one's, or after
        it. Where places come back they are by default 5 minutes and 7 days, and elsewhere there are none.
        """
        model = load_model(path)
        if item_names is not None and not new_items:
            model.check_items(item_names)
        if item_names is None and (capacity is not None or w_max is not None):
            capacity, w_max = map(ArrivalReader(model.problem).by_name, (capacity, w_max))
        problem = model.problem.changed(capacity, w_max, n_arrivals, item_names)
        if d_min is not None:
            if problem.d_min is None:
                refuse("d_min", d_min, "none, as the model was trained without durations")
            bounds = in_unit_of_times(ArrivalReader(problem).by_name(d_min), model.trained_on.form)
            problem = Problem.of(**problem.plain() | {"d_min": bounds})
        promise = model.promise.changed(rho, slack, carry, credit)
        return cls(model, problem, promise, expert, engine, new_items, max_late, max_ahead)

    @property
    def item_names(self) -> list[str]:
        return self.problem.names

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
        return self._times.timeline.form

    @property
    def progress(self) -> float:
        """The share of the episode that the last arrival's time showed to have passed; NaN if it showed none."""
        return self._time.progress

    @property
    def day(self) -> str | None:
        """The ISO date of the episode's latest time, on the model's local clock, if that time had a date."""
        return self._times.timeline.day_of(self._time.present) if self._time.present else None

    @property
    def room(self) -> list[float]:
        """The capacity that each item has left, at the time of the last arrival."""
        every = Offer(range(self.problem.n_items), (), self._time.now)
        return self._episode.room(every, theirs=False).clip(0.0).astype(float).tolist()

    def has_item(self, name: str) -> bool:
        return self._read.knows(name)

    @property
    def cost(self) -> float | None:
        """Of this episode's arrivals, served or not. None unless the model was trained on costs."""
        return self.unserved_cost and self.unserved_cost * self.arrivals - self.reward

    @property
    def expert_cost(self) -> float | None:
        return self.unserved_cost and self.unserved_cost * self.arrivals - self.expert_reward

    @property
    def expert_move(self) -> int | None:
        """On the last arrival; None is a skip."""
        return None if self._episode.expert_move == SKIP else self._episode.expert_move

    def step(
        self, weights: Weights, expert: Move | EllipsisType = ..., time: Any = None, duration: Any = None
    ) -> Decision:
        """Decide one arrival; `expert`, if given, is the expert's move on it (None to skip).

        `time` is in the form of the log's `time` column. Without it, or if the model has no clock, arrivals are
        counted. A model that was trained on costs takes costs for `weights`.
        Where places come back, `time` is needed, and so is `duration`: one for all items, or in the form of
        `weights`. Each is a number in the unit of the log's, a `timedelta`, or text such as '45 min'.
        A bad arrival raises `ValueError` and changes nothing.
        """
        offer, when = self._arrival(weights, time, duration)
        if expert is ... and self._rule:
            expert = self._rule(offer.dense(self.problem.n_items), self._episode.room(offer, theirs=True))
        decision = self._episode.step(
            offer, when.progress, None if expert is ... else self._read.move("expert", expert)
        )
        self._time = when
        return decision

    def reset(self, capacity: Any = None, new_items: bool = False) -> None:
        """Begin the next episode, with every item empty. It has the given `capacity`, or else the usual one.

        In a mapping by name, an item that is left out is absent. It may name new items if `new_items` is set, here or
        when the matcher was loaded.
        """
        self._follow(self, capacity, new_items)

    def begin(
        self,
        number: int,
        bank: float,
        capacity: Any = None,
        new_items: Sequence[str] = (),
        *,
        after: Mapping[str, Any] | None = None,
        admit: bool = False,
    ) -> None:
        """Begin the episode that has this number and bank.

        `after` is the `handover` of a matcher that it follows, and `new_items` are just such a one's new items. With
        `admit`, `capacity` may name new items, as if the matcher took them.
        """
        handed = Newcomers.of(after or {"new_items": new_items if self.takes_new_items else ()}, number)
        newcomers = self._newcomers.joined(handed, self.has_item)
        capacity = self._read.by_name(capacity)
        if (admit or self.takes_new_items) and isinstance(capacity, Mapping):
            newcomers = newcomers.taking([name for name in capacity if not self.has_item(name)], capacity, number)
        self._begin(self.engine, number, bank, newcomers, capacity)
        self._newcomers = newcomers.present(self.problem, number)
        self._time = EpisodeTime.after(after or {})

    def handover(self) -> dict[str, Any]:
        """What the next episode takes over besides the bank, as JSON values: the new items and the latest time."""
        return self._newcomers.plain() | self._time.handover()

    def replay(
        self, weights: Weights, time: Any, move: int | None, expert_move: int | None, duration: Any = None
    ) -> None:
        """Book an arrival again just as it was decided, without asking the policy or the guard."""
        offer, self._time = self._arrival(weights, time, duration, checked=False)
        moves = self._read.move("expert", expert_move), self._read.move("move", move)
        self._episode.step(offer, self.progress, *moves, -math.inf)

    def take_over(self, previous: "Matcher", capacity: Any = None) -> None:
        """Begin the episode after that of another matcher, whose bank stays. Both must make the same promise."""
        if previous.promise != self.promise:
            raise InputError(
                f"A matcher cannot take over under another promise: {previous.promise}, not {self.promise}."
            )
        self._follow(previous, capacity)

    def fresh(self) -> "Matcher":
        """Another matcher with this model and these settings, at the start of its first episode."""
        other = copy.copy(self)
        other._episode = self._new_episode(self.engine, self._model, self.problem)
        other._begin(self.engine, 0, self.promise.credit, Newcomers(), None)
        return other

    def save_state(self, path: str | Path, note: Any = None) -> None:
        """Write the episode so far, atomically. `note` is any JSON value to keep in the same write."""
        write_state(path, self.state() | {"note": note}, self.owner)

    def load_state(self, path: str | Path) -> Any:
        """Carry on from `save_state`, on the engine that saved it, and return its note."""
        self.restore(saved := read_state(path, self.owner))
        return saved["note"]

    def state(self) -> dict[str, Any]:
        """The episode so far, as JSON values."""
        own = {
            "engine": self.engine,
            "episode": self.episode,
            "bank": self.bank,
            "capacity": None if self.problem is self._usual else self.problem.capacity.tolist(),
        }
        return own | self._newcomers.plain() | self._time.plain() | self._episode.saved()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Carry on from the `state` of a matcher with the same `owner`."""
        engine = engine_name(state["engine"], self._model.adviser, self._expert_of(self._model))
        self._begin(engine, state["episode"], state["bank"], Newcomers.of(state, state["episode"]), state["capacity"])
        self._episode.restore(dict(state))
        self._time = EpisodeTime.of(state)

    def recipe(self) -> tuple[bytes, dict[str, Any]]:
        """The model's file, and JSON values, from which `from_recipe` makes this matcher again."""
        settings = {"problem": self._loaded.plain(), "switch": asdict(self.promise), "new_items": self.takes_new_items}
        return self._trained.to_bytes(), settings | {"limits": self._times.limits()}

    @classmethod
    def from_recipe(cls, model: bytes, settings: Mapping[str, Any]) -> Self:
        problem, promise = Problem.of(**settings["problem"]), Promise(**settings["switch"])
        return cls(stored_model(model), problem, promise, new_items=settings["new_items"], **settings.get("limits", {}))

    def _follow(self, previous: "Matcher", capacity: Any, admit: bool = False) -> None:
        bank = self.promise.next_bank(previous.bank, previous.reward, previous.expert_reward)
        self.begin(previous.episode + 1, bank, capacity, after=previous.handover(), admit=admit)

    def _expert_of(self, model: AnyModel) -> Player | None:
        """None if a function moves for it."""
        return self._other_expert if isinstance(self._other_expert, Player) else None if self._rule else model.expert

    def _new_episode(self, engine: str, model: AnyModel, problem: Problem) -> Episode:
        return new_episode(engine, problem, self.promise, model.adviser, self._expert_of(model))

    def _begin(self, engine: str, number: int, bank: float, newcomers: Newcomers, capacity: Any) -> None:
        """Nothing changes unless all of it can."""
        usual, same_items = newcomers.after(self._loaded, number), newcomers.names == self.new_items
        problem, episode = usual if capacity is None else usual.with_capacity(capacity), self._episode
        trained = for_engine(self._trained, engine)
        model = self._model if same_items and trained is self._trained else trained.for_items(usual)
        if problem is not self.problem or engine != self.engine:
            episode = self._new_episode(engine, model, problem)
        episode.begin(number, bank)
        self._trained = trained
        self._read = self._read if same_items else ArrivalReader(usual, self.unserved_cost)
        self.engine, self.problem, self._model, self._usual, self._episode = engine, problem, model, usual, episode
        self.episode, self.bank, self._time, self._newcomers = number, bank, EpisodeTime(), newcomers

    def _arrival(self, weights: Weights, time: Any, duration: Any, checked: bool = True) -> tuple[Offer, EpisodeTime]:
        """The arrival, and the episode's time with it. Only a time that is `checked` must be within the limits."""
        offer, when = self._read.offer(weights, self._episode.space), self._times.advanced(self._time, time, checked)
        if duration is not None or self._read.d_min:
            offer = with_durations(offer, self._read, duration, None if time is None else when.present, self.time_form)
        return offer, when
