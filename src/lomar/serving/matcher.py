"""A trained policy, its expert and the guard, for one episode at a time."""

import math
from collections.abc import Callable, Sequence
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
    ) -> None:
        model.check_items(problem.item_names)
        if isinstance(expert, type) or not (expert is None or callable(expert)):
            refuse(
                "expert",
                expert,
                "an object such as lomar.experts.Greedy(), a function of (weights, room), or none for the model's own",
            )
        self.problem, self.switch = problem, switch
        self._model, self._read = model, ArrivalReader(problem)
        self._rule = None if isinstance(expert, Expert) else expert
        self._expert = expert if isinstance(expert, Expert) else None if self._rule else model.expert
        self._owner = {
            "model": model.fingerprint(),
            "expert": "function" if self._rule else type(self._expert).__name__,
            "rho, slack or disposal": repr((switch.rho, switch.slack, switch.disposal)),
            "carry or credit": repr((switch.carry, switch.credit)),
            "set of items, capacity, w_max or n_arrivals": repr(list(problem.plain().values())),
        }
        self.engine = Engine.choose(engine or model.engine, model.policy, self._expert).name
        self._episode = self._new_episode(self.engine)
        self.bank: float  # with which this episode began
        self._first_time: float | None = None  # of this episode
        self._begin(0, switch.credit)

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
    ) -> Self:
        """Open a `model.ckpt`. Keywords override the model's own settings.

        `capacity` and `w_max` are one value, a sequence or a mapping by name. Other items (`item_names`, or
        sequences of another length) suit only a model that relies on no item statistics.
        """
        model = Model.load(path)
        if item_names is not None:
            model.check_items(item_names)
        promise = {"rho": rho, "slack": slack, "carry": carry, "credit": credit}
        given = {name: value for name, value in promise.items() if value is not None}
        problem = model.problem.changed(capacity, w_max, n_arrivals, item_names)
        return cls(model, problem, replace(model.switch, **given), expert, engine)  # type: ignore[arg-type]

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

    def reset(self) -> None:
        """Begin the next episode, with every item empty."""
        self._begin(self._number + 1, self.switch.next_bank(self.bank, self.reward, self.expert_reward))

    def save_state(self, path: str | Path, note: Any = None) -> None:
        """Write the episode so far, atomically. `note` is any JSON value to keep in the same write."""
        own = {
            "engine": self.engine,
            "episode": self._number,
            "bank": self.bank,
            "first_time": self._first_time,
            "note": note,
        }
        write_state(path, own | self._episode.saved(), self._owner)

    def load_state(self, path: str | Path) -> Any:
        """Carry on from `save_state`, on the engine that saved it, and return its note."""
        saved = read_state(path, self._owner)
        episode = self._new_episode(Engine.choose(saved["engine"], self._model.policy, self._expert).name)
        episode.begin(saved["episode"], saved["bank"])
        episode.restore(saved)
        self.engine, self._episode = saved["engine"], episode
        self._number, self.bank, self._first_time = saved["episode"], saved["bank"], saved["first_time"]
        return saved["note"]

    def _new_episode(self, engine: str) -> Episode:
        kind = CompiledEpisode if engine == "compiled" else TensorEpisode
        return kind(self.problem, self.switch, self._model.policy, self._expert)

    def _begin(self, number: int, bank: float) -> None:
        self._episode.begin(number, bank)
        self._number, self.bank, self._first_time = number, bank, None

    def _progress(self, time: Any) -> tuple[float, float | None]:
        """The progress that `time` shows, and the episode's first time."""
        clock, reading = self.problem.clock, self._model.trained_on.reading
        if time is None or clock is None:
            return math.nan, self._first_time
        now = read_time(time, clock.dated, TimeOptions(reading.decimal, clock.dayfirst, reading.time_format))
        first = now if self._first_time is None else self._first_time
        return float(clock.progress(now, first)), first
