"""A trained policy, its expert and the guard, for one episode at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import Any, Self

import numpy as np

from lomar.data.tables.times import TimeOptions, read_time
from lomar.engines.choice import Engine
from lomar.errors import refuse
from lomar.experts import Expert
from lomar.matching import Problem, Switch
from lomar.model import Model
from lomar.serving.arrivals import ArrivalReader, Move, Weights
from lomar.serving.compiled_episode import CompiledEpisode
from lomar.serving.episode import Episode
from lomar.serving.guard import Decision
from lomar.serving.state import read_state, write_state
from lomar.serving.tensor_episode import TensorEpisode

Rule = Callable[[np.ndarray, np.ndarray], Move]  # (weights, room on the rule's own ledger) -> move


class Matcher:
    """Decides arrivals exactly as batch evaluation does. Use one for each stream; it is not thread-safe."""

    def __init__(
        self,
        model: Model,
        problem: Problem,
        switch: Switch,
        expert: Expert | Rule | None = None,
        engine: str | None = None,
        new_items: bool = False,
    ) -> None:
        self._trained, self._loaded, self._takes_new_items = model, problem, new_items
        model = model.for_items(problem) if new_items else model
        model.check_items(problem.item_names)
        if isinstance(expert, type) or not (expert is None or callable(expert)):
            allowed = "an object such as Greedy(), a function of (weights, room), or none for the model's own"
            refuse("expert", expert, allowed)
        self.switch, self._other_expert = switch, expert
        self._rule = None if isinstance(expert, Expert) else expert
        self._model, self._usual = model, problem  # with any new items so far; an episode may have other capacities
        self._owner = {
            "model": self._trained.fingerprint(),
            "expert": "function" if self._rule else type(self._expert_of(model)).__name__,
            "rho, slack or disposal": repr((switch.rho, switch.slack, switch.disposal)),
            "carry or credit": repr((switch.carry, switch.credit)),
            "set of items, capacity, w_max or n_arrivals": repr(list(problem.plain().values())),
        }
        if isinstance(expert, Expert):
            expert.check_disposal(switch.disposal)
        self.engine = Engine.choose(engine or model.engine, model.policy, self._expert_of(model)).name
        self.problem, self._read = problem, ArrivalReader(problem)
        self._episode = self._new_episode(self.engine, model, problem)
        self._episode.begin(0, switch.credit)
        self._number, self.bank = 0, switch.credit  # the bank is that with which the episode began
        self._first_time: float | None = None  # of this episode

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
        expert: Expert | Rule | None = None,
        engine: str | None = None,
        new_items: bool = False,
    ) -> Self:
        """Open a `model.ckpt`. Keywords override the model's own settings.

        `capacity` and `w_max` are one value, a sequence or a mapping by name. Other items (`item_names`, or
        sequences of another length) suit only a model that relies on no item statistics, unless `new_items`
        allows it to treat an item that training never saw as a typical one.
        """
        model = Model.load(path)
        if item_names is not None and not new_items:
            model.check_items(item_names)
        promise = {"rho": rho, "slack": slack, "carry": carry, "credit": credit}
        given = {name: value for name, value in promise.items() if value is not None}
        problem = model.problem.changed(capacity, w_max, n_arrivals, item_names)
        return cls(model, problem, replace(model.switch, **given), expert, engine, new_items)  # type: ignore[arg-type]

    @property
    def item_names(self) -> list[str]:
        return self.problem.names

    def has_item(self, name: str) -> bool:
        return self._read.knows(name)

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
        return self.switch.floor(self.expert_reward, self.bank)

    def step(self, weights: Weights, expert: Move | EllipsisType = ..., time: Any = None) -> Decision:
        """Decide one arrival; `expert`, if given, is the expert's move on it (None to skip).

        `time` is in the form of the log's `time` column. Without it, or if the model has no clock, arrivals are
        counted.
        A bad arrival raises `ValueError` and changes nothing.
        """
        offer, (progress, first_time) = self._read.offer(weights), self._progress(time)
        if expert is ... and self._rule:
            expert = self._rule(offer.dense(self.problem.n_items), self._episode.expert_room())
        decision = self._episode.step(offer, progress, None if expert is ... else self._read.move("expert", expert))
        self._first_time = first_time
        return decision

    def reset(self, capacity: Any = None) -> None:
        """Begin the next episode, with every item empty. It has the given `capacity`, or else the usual one.

        In a mapping by name, an item that is left out is absent. With `new_items`, it may name new ones.
        """
        usual = self._usual
        if self._takes_new_items and isinstance(capacity, Mapping) and not all(map(self.has_item, capacity)):
            usual = usual.with_new_items(name for name in capacity if isinstance(name, str))
        bank = self.switch.next_bank(self.bank, self.reward, self.expert_reward)
        self._begin(self.engine, self._number + 1, bank, usual, capacity)

    def save_state(self, path: str | Path, note: Any = None) -> None:
        """Write the episode so far, atomically. `note` is any JSON value to keep in the same write."""
        own = {
            "engine": self.engine,
            "episode": self._number,
            "bank": self.bank,
            "first_time": self._first_time,
            "new_items": (self._usual.item_names or ())[self._loaded.n_items :],
            "capacity": None if self.problem is self._usual else self.problem.capacity.tolist(),
            "note": note,
        }
        write_state(path, own | self._episode.saved(), self._owner)

    def load_state(self, path: str | Path) -> Any:
        """Carry on from `save_state`, on the engine that saved it, and return its note."""
        saved = read_state(path, self._owner)
        engine = Engine.choose(saved["engine"], self._model.policy, self._expert_of(self._model)).name
        usual = self._loaded.with_new_items(saved["new_items"]) if saved["new_items"] else self._loaded
        self._begin(engine, saved["episode"], saved["bank"], usual, saved["capacity"])
        self._episode.restore(saved)
        self._first_time = saved["first_time"]
        return saved["note"]

    def _expert_of(self, model: Model) -> Expert | None:
        """None if a function moves for it."""
        return self._other_expert if isinstance(self._other_expert, Expert) else None if self._rule else model.expert

    def _new_episode(self, engine: str, model: Model, problem: Problem) -> Episode:
        kind = CompiledEpisode if engine == "compiled" else TensorEpisode
        return kind(problem, self.switch, model.policy, self._expert_of(model))

    def _begin(self, engine: str, number: int, bank: float, usual: Problem, capacity: Any) -> None:
        """Nothing changes unless all of it can."""
        problem, episode = usual if capacity is None else usual.with_capacity(capacity), self._episode
        model = self._model if usual is self._usual else self._trained.for_items(usual)
        if problem is not self.problem or engine != self.engine:
            episode = self._new_episode(engine, model, problem)
        episode.begin(number, bank)
        self._read = self._read if usual is self._usual else ArrivalReader(usual)
        self.engine, self.problem, self._model, self._usual, self._episode = engine, problem, model, usual, episode
        self._number, self.bank, self._first_time = number, bank, None

    def _progress(self, time: Any) -> tuple[float, float | None]:
        """The progress that `time` shows, and the episode's first time."""
        clock, reading = self.problem.clock, self._model.trained_on.reading
        if time is None or clock is None:
            return math.nan, self._first_time
        now = read_time(time, clock.dated, TimeOptions(reading.decimal, clock.dayfirst, reading.time_format))
        first = now if self._first_time is None else self._first_time
        return float(clock.progress(now, first)), first
