"""Training episodes on the compiled engine, and what they teach the network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from lomar.advisers.state import State
from lomar.engines.base import Estimate, Step
from lomar.engines.compiled.gradient import ADVICE, Pulls, pull_by_returns
from lomar.engines.compiled.hindsight import PLACES, pull_by_hindsight
from lomar.engines.compiled.overnight import left_by_the_expert, rent_after_the_end
from lomar.engines.compiled.recording import take_of
from lomar.engines.compiled.rollout import Exploration, Given, Trace, Workspace, play
from lomar.engines.compiled.setup import Setup
from lomar.engines.compiled.unfolding import Unfolding
from lomar.engines.recording import Take
from lomar.machine.held import Held
from lomar.matching import Edges, Problem

FAINT = 0.5  # of the mean pull


@dataclass(frozen=True)
class Practice:
    setup: Setup
    problem: Problem
    edges: Edges
    empty_state: Callable[[], State]
    step: Step
    banks: np.ndarray | None  # [B]

    def by_returns(
        self, episodes: np.ndarray, advantage: Callable[[np.ndarray, np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> Estimate:
        """`advantage` takes the episodes' rewards and the expert's."""
        trace, kept, rents = self._played(episodes, rng)
        lengths = self.edges.lengths[episodes]
        ends = trace.turns[lengths.cumsum() - 1]
        gained = advantage(ends["reward"] - rents[0], ends["expert_reward"] - rents[1]) / self.setup.adviser.unit
        pulls = self._pulls(trace, kept)
        entropy = pull_by_returns(trace, gained.repeat(lengths), pulls)
        return self._estimate(trace, pulls.pull, ends["reward"].sum(), entropy, rng)

    def by_hindsight(self, episode: int, rng: np.random.Generator) -> Estimate:
        workspace = self._workspace(np.array([episode]), rng, hindsight=True)
        trace = workspace.trace
        kept = play(Held(workspace), Given.of(self.banks))
        pulls = self._pulls(trace, kept)
        places = np.zeros(self.problem.n_items, PLACES)
        entropy = pull_by_hindsight(self.setup, workspace.state, trace, kept, places, pulls)
        return self._estimate(trace, pulls.pull, trace.turns[-1]["reward"], entropy, rng)

    def recorded(self, episodes: np.ndarray, rng: np.random.Generator) -> Take:
        trace, kept, rents = self._played(episodes, rng)
        lengths = self.edges.lengths[episodes]
        for name, rent in zip(("reward", "expert_reward"), rents, strict=True):
            trace.turns[name][lengths.cumsum() - 1] -= rent
        return take_of(trace, kept, lengths, episodes, self.step)

    def _played(self, episodes: np.ndarray, rng: np.random.Generator) -> tuple[Trace, int, np.ndarray]:
        """Also return the number of options kept, and the rents of `_play_round_the_clock`."""
        workspace = self._workspace(episodes, rng, hindsight=False)
        if self.problem.keep_running:
            return workspace.trace, *self._play_round_the_clock(workspace)
        return workspace.trace, play(Held(workspace), Given.of(self.banks)), np.zeros((2, 1))

    def _workspace(self, episodes: np.ndarray, rng: np.random.Generator, hindsight: bool) -> Workspace:
        edges = self.edges
        trace = Trace.empty(self.setup.adviser.network, edges.lengths[episodes].sum(), edges.sizes[episodes].sum())
        exploration = Exploration(rng.uniform(1e-12, 1, (len(trace.turns), 2)), self.step.temperature, hindsight)
        unfolding = Unfolding.of(edges, self.problem)
        return Workspace(self.setup, self.empty_state(), edges, episodes, trace, exploration, unfolding)

    def _play_round_the_clock(self, whole: Workspace) -> tuple[int, np.ndarray]:
        """Each episode begins with jobs under way, and pays rent for those that it leaves.

        Return the number of options kept, and our rents and the expert's [2, episodes].
        """
        days = {episode: self.edges.episodes([episode]) for episode in set(whole.episodes.tolist())}
        starts = {own: left_by_the_expert(self.setup, self.problem, day, own) for own, day in days.items()}
        rents = np.zeros((2, len(whole.episodes)))
        played = kept = 0
        for number, episode in enumerate(whole.episodes.tolist()):
            state = starts[episode].taken_into(self.empty_state())
            turns, options, rows, scratch = whole.trace
            own = whole._replace(
                state=state,
                episodes=whole.episodes[number : number + 1],
                trace=Trace(turns[played:], options[kept:], rows[kept:], scratch),
                exploration=whole.exploration._replace(draws=whole.exploration.draws[played:]),
            )
            kept += play(Held(own), Given.of(self.banks))
            played += len(days[episode].progress)
            rents[:, number] = rent_after_the_end(self.setup, state, days[episode].time[0] + self.problem.period)
        return kept, rents

    def _pulls(self, trace: Trace, kept: int) -> Pulls:
        advice = np.zeros(1 + trace.turns["n_options"].max(), ADVICE)
        return Pulls(self.step.temperature, self.step.entropy_bonus, advice, np.zeros(kept, np.float32))

    def _estimate(
        self, trace: Trace, pull: np.ndarray, reward: float, entropy: float, rng: np.random.Generator
    ) -> Estimate:
        adviser = self.setup.adviser
        kept, pull = thinned(pull, rng)
        # A logit falls as the network's threshold rises.
        gradient = adviser.network.gradient(trace.rows.take(kept, 0), pull * np.float32(-adviser.sharpness))
        return Estimate(list(map(torch.from_numpy, gradient)), float(reward), entropy, int(trace.turns["choice"].sum()))


def thinned(pull: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Most rows hardly pull. Keeping a faint one by lot, and scaling it up, leaves the expected gradient as it is."""
    strength = np.abs(pull)
    faint = FAINT * strength.sum() / max(1, len(pull))
    kept = np.flatnonzero(~(strength <= faint * rng.random(len(pull), np.float32)))  # NaN gets through, to be reported
    return kept, np.sign(pull[kept]) * np.maximum(strength[kept], faint)
