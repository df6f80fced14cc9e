"""Rolling out training episodes, and carrying what they teach back through the network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.batches import cursor_of
from lomar.engines.compiled.gradient import ADVICE, Pulls, pull_by_returns
from lomar.engines.compiled.hindsight import PLACES, pull_by_hindsight
from lomar.engines.compiled.rollout import Exploration, Game, Trace, play
from lomar.engines.compiled.state import State
from lomar.matching import Edges

FAINT = 0.5  # of the mean pull


class Lesson(NamedTuple):
    """What some episodes teach."""

    gradient: list[np.ndarray]  # of the objective, by parameter
    reward: float  # summed over the episodes
    entropy: float  # summed over the choices
    choices: int


@dataclass(frozen=True)
class Practice:
    game: Game
    edges: Edges
    empty_state: Callable[[], State]
    temperature: float
    entropy_bonus: float
    banks: np.ndarray | None  # [B]

    def by_returns(
        self, episodes: np.ndarray, advantage: Callable[[np.ndarray, np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> Lesson:
        """`advantage` takes the episodes' rewards and the expert's."""
        trace, pulls = self._play(self.empty_state(), episodes, rng, hindsight=False)
        lengths = self.edges.lengths[episodes]
        ends = trace.turns[lengths.cumsum() - 1]
        gained = advantage(ends["reward"].copy(), ends["expert_reward"].copy()) / self.game.adviser.unit
        entropy = pull_by_returns(trace, gained.repeat(lengths), pulls)
        return self._lesson(trace, pulls.pull, ends["reward"].sum(), entropy, rng)

    def by_hindsight(self, episode: int, rng: np.random.Generator) -> Lesson:
        state = self.empty_state()
        trace, pulls = self._play(state, np.array([episode]), rng, hindsight=True)
        places = np.zeros(len(state.ours.used), PLACES)
        entropy = pull_by_hindsight(self.game, state, trace, len(pulls.pull), places, pulls)
        return self._lesson(trace, pulls.pull, trace.turns[-1]["reward"], entropy, rng)

    def _play(
        self, state: State, episodes: np.ndarray, rng: np.random.Generator, hindsight: bool
    ) -> tuple[Trace, Pulls]:
        edges = self.edges
        trace = Trace.empty(self.game.adviser.network, edges.lengths[episodes].sum(), edges.sizes[episodes].sum())
        exploration = Exploration(rng.uniform(1e-12, 1, (len(trace.turns), 2)), self.temperature, hindsight)
        kept = play(self.game, state, edges, episodes, exploration, cursor_of(self.banks, live=hindsight), trace)
        advice = np.zeros(1 + trace.turns["n_options"].max(), ADVICE)
        return trace, Pulls(self.temperature, self.entropy_bonus, advice, np.zeros(kept, np.float32))

    def _lesson(
        self, trace: Trace, pull: np.ndarray, reward: float, entropy: float, rng: np.random.Generator
    ) -> Lesson:
        adviser, (kept, pull) = self.game.adviser, thinned(pull, rng)
        # A logit falls as the network's threshold rises.
        gradient = adviser.network.gradient(trace.rows.take(kept, 0), pull * np.float32(-adviser.sharpness))
        return Lesson(gradient, float(reward), entropy, int(trace.turns["choice"].sum()))


def thinned(pull: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Most rows hardly pull. Keeping a faint one by lot, and scaling it up, leaves the expected gradient as it is."""
    strength = np.abs(pull)
    faint = FAINT * strength.sum() / max(1, len(pull))
    kept = np.flatnonzero(~(strength <= faint * rng.random(len(pull), np.float32)))  # NaN gets through, to be reported
    return kept, np.sign(pull[kept]) * np.maximum(strength[kept], faint)
