"""A Gymnasium environment in which any agent gives the advice, and our guard keeps the promise.

import gymnasium, lomar.env
env = gymnasium.make("lomar/Matching-v0", dataset="spatial", expert="greedy", rho=0.8)
"""

import itertools
import multiprocessing
import re
import tempfile
import traceback
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lomar.api.config import job_of
from lomar.api.inputs import dataset_settings
from lomar.engines import COMPILED, TENSOR
from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.episode import Episode
from lomar.engines.logged_events import LoggedEvents
from lomar.errors import InputError, one_of, refuse, whole
from lomar.evaluation.trial import Trial
from lomar.matching.decision import ArrivalEdges
from lomar.matching.edges import need_compiled_engine
from lomar.matching.fields import DURATION, HINT, MUST
from lomar.modes import mode_of
from lomar.settings import Settings

try:
    import gymnasium
    from gymnasium import spaces
except ImportError as error:
    raise ImportError("lomar.env needs Gymnasium: install lomar with its `gym` extra.") from error

LARGEST = 1e30  # stands for infinity, and is a finite float32
MANY = 1009  # a prime that stands for the number of copies, where a worker cannot learn it
_made: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # counts the copies that each vector environment has made


def place_among_copies() -> tuple[int, int]:
    """Which copy of how many a vector environment is making; (0, 1) if none is.

    Gymnasium tells a copy neither, and a `vector_entry_point` would make `make_vec` refuse wrappers.
    """
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
    vector: Any = next((own for own in callers if isinstance(own, gymnasium.vector.VectorEnv)), None)
    count = len(getattr(vector, "env_fns", ()))
    if worker := re.fullmatch(r"Worker<\w+>-(\d+)", multiprocessing.current_process().name):
        return int(worker[1]), count or MANY
    return (next(_made.setdefault(vector, itertools.count())) % count, count) if count else (0, 1)


class MatchingEnv(gymnasium.Env[Any, Any]):
    """An action is advice: 0 to skip, or 1 + an item's index. The reward is the gain of what the guard then does.

    With bundles, an action is 1 + a bundle's index, and all that is observed is by bundle except the room.
    Where a log has cancellations, a step's reward is less what was cancelled before the next arrival.

    An observation is made from the present arrival and the two ledgers alone. Whether an arrival is the last is not
    known until it has been decided.
    """

    def __init__(
        self,
        dataset: Any = "spatial",
        items: Any = None,
        split: str = "train",
        render_mode: None = None,
        copy: tuple[int, int] | None = None,
        bundles: Any = None,
        **settings: Any,
    ) -> None:
        """`dataset`, `items`, `bundles` and `settings` are as in `lomar.train`. `split` is train, validation or test.

        With `copy=(i, n)`, it plays every n-th held-out episode from the i-th. Gymnasium's vectors need none.
        """
        self.split = one_of("split", split, ("train", "validation", "test"))
        if isinstance(dataset, type | dict):
            dataset, settings = None, {**settings, "dataset": dataset}
        with tempfile.TemporaryDirectory() as scratch, dataset_settings(dataset, items, Path(scratch), bundles) as data:
            checked = Settings.of(job_of("config", Path(scratch), data, settings).config)
            trial = Trial.to_train(checked.trial, checked.hardware, None)
        self.dataset = trial.dataset
        self.expert = trial.expert
        self.promise = checked.trial.promise
        self._copy, self._copies = copy or place_among_copies()
        whole("copy", self._copy, 0, whole("the number of copies", self._copies) - 1)
        self._next_held_out = self._copy
        self._over = True
        if self.dataset.problem.keep_running:
            refuse("dataset.keep_running", "true", "false, as an environment begins each episode with all places free")
        compiled_only = need_compiled_engine(self.dataset.fields) or mode_of(self.dataset.problem).compiled_only
        self._engine = COMPILED if compiled_only else TENSOR
        self._playing: Episode
        self._events: LoggedEvents | None
        self._bank: float | None = None  # None before the first episode

        n_items = self.dataset.n_items
        n_choices = self.dataset.problem.n_choices
        self.action_space = spaces.Discrete(1 + n_choices)
        self.observation_space = spaces.Dict({
            "weights": spaces.Box(0, LARGEST, (n_choices,)),
            "gains": spaces.Box(0, LARGEST, (n_choices,)),
            "room": spaces.Box(0, LARGEST, (n_items,)),
            "expert_room": spaces.Box(0, LARGEST, (n_items,)),
            "progress": spaces.Box(0, 1, (1,)),
            "safe": spaces.MultiBinary(1 + n_choices),
            "action_mask": spaces.MultiBinary(1 + n_choices),
        })  # fmt: skip
        if MUST in self.dataset.fields:
            self.observation_space["must"] = spaces.MultiBinary(1)
        if HINT in self.dataset.fields:
            self.observation_space["hints"] = spaces.Box(-LARGEST, LARGEST, (n_choices,))
        if mode_of(self.dataset.problem).timed:
            self.observation_space["durations"] = spaces.Box(0, LARGEST, (n_choices,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Training episodes are drawn at random. Held-out ones come in order; a seed starts the run again."""
        super().reset(seed=seed)
        if self.split == "train":
            instance = self.dataset.train(self.np_random, 1)
        else:
            size = self.dataset.test_size if self.split == "test" else self.dataset.val_size
            index = self._next_held_out % size if seed is None else self._copy % size
            instance = getattr(self.dataset, self.split)([index])
            self._next_held_out = index + self._copies
        if instance.problem.n_items != self.dataset.n_items:
            raise InputError("An environment needs the same number of items in every episode: choose another dataset.")
        if self._bank is None or seed is not None:
            self._bank = self.promise.credit
        else:
            last = self._playing
            self._bank = self.promise.next_bank(self._bank, last.reward, last.expert_reward, last.shortfall)
        (instance,) = instance.each_problem()
        self._problem = instance.problem.numpy()
        self._edges = instance.edges
        self._over = False
        self._playing = self._engine.episode(instance.problem, self.promise, None, self.expert)
        self._playing.begin(int(instance.ids), self._bank)
        self._events = None
        if self._edges.has_events:
            assert isinstance(self._playing, CompiledEpisode)
            self._playing.expect_events()
            d_min = self._problem.d_min
            self._events = LoggedEvents(self._playing, self._edges, [] if d_min is None else d_min.tolist())
        return self._next_arrival(), self._info()

    def step(self, action: Any) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        if self._over:
            raise gymnasium.error.ResetNeeded("No episode is under way: call reset.")
        if not self.action_space.contains(action):
            chosen = "a bundle" if self._problem.bundles else "an item"
            raise InputError(f"action={action!r} is not allowed: expected 0 to skip, or 1 + {chosen}'s index.")
        decision = self._playing.step(*self._arrival, None, int(action) - 1)
        self._over = self._playing.arrivals == len(self._edges.progress)
        earned = decision.gain
        if self._events:
            before = self._playing.reward
            self._events.note(decision)
            self._events.catch_up()
            earned += self._playing.reward - before
        observation = self._next_arrival()
        return observation, earned, self._over, False, self._info() | {"source": decision.source}

    def action_masks(self) -> np.ndarray:
        """Which actions can be carried out: the skip, and each item or bundle that has an edge and room."""
        if self._bank is None:
            raise gymnasium.error.ResetNeeded("No episode has begun: call reset.")
        return np.append(True, self._outcomes.allowed)

    def _next_arrival(self) -> dict[str, np.ndarray]:
        """Let the expert move on it, and weigh every advice. After the last arrival comes one without edges."""
        edges = self._edges
        problem = self._problem
        t = self._playing.arrivals
        own = slice(0) if self._over else slice(*edges.first_edge[t : t + 2])
        at = t - self._over
        known = {field: values for field, values in edges.fields.items() if not field.later}
        fields = {field.name: values[own if field.owner == "edge" else at] for field, values in known.items()}
        timed = mode_of(problem).timed
        if timed:  # an episode without any edge has no durations
            fields.setdefault(DURATION.name, np.zeros(0))
        if HINT in self.dataset.fields:  # nor has it hints
            fields.setdefault(HINT.name, np.zeros(0))
        arrival = ArrivalEdges(edges.item[own], edges.weight[own], fields)
        progress = 1.0 if self._over else edges.progress[t]
        self._arrival = arrival, progress
        self._outcomes = self._playing.preview(arrival, progress)

        numbers = {
            "weights": arrival.dense(problem.n_choices),
            "gains": self._outcomes.gains,
            "room": self._playing.capacity - self._outcomes.used,
            "expert_room": self._playing.capacity - self._outcomes.expert_used,
            "progress": np.nan_to_num([progress], nan=(t + 1) / problem.horizon("The environment")).clip(max=1),
        }
        if timed:
            numbers["durations"] = arrival.dense(problem.n_choices, DURATION)
        if HINT in self.dataset.fields:
            numbers["hints"] = arrival.dense(problem.n_choices, HINT)
        flags = {"safe": self._outcomes.margins >= 0, "action_mask": self.action_masks()}
        if MUST in self.dataset.fields:
            flags["must"] = np.array([fields[MUST.name]])
        observation = {name: values.clip(-LARGEST, LARGEST).astype(np.float32) for name, values in numbers.items()}
        return observation | {name: values.astype(np.int8) for name, values in flags.items()}

    def _info(self) -> dict[str, Any]:
        """The totals of the arrivals that have been decided."""
        reward = self._playing.reward
        expert_reward = self._playing.expert_reward
        floor = self.promise.floor(expert_reward, self._bank)
        totals = {"reward": reward, "expert_reward": expert_reward, "floor": floor}
        totals |= {"shortfall": self._playing.shortfall} if self._events or len(self._edges.must) else {}
        return totals | {"action_mask": self.action_masks().astype(np.int8)}


gymnasium.register("lomar/Matching-v0", entry_point="lomar.env:MatchingEnv")
