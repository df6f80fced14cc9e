"""Rolling out training episodes, and carrying what they teach back through the network."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from lomar.engines.compiled.game import Adviser, Game, state_maker
from lomar.engines.compiled.gradient import ADVICE, Pulls, pull_by_returns
from lomar.engines.compiled.hindsight import PLACES, pull_by_hindsight
from lomar.engines.compiled.rollout import Cursor, Exploration, Trace, play
from lomar.engines.estimate import Estimate, Step, advantage_of
from lomar.experts.compiled import rule_of
from lomar.machine.threads import in_threads, shares
from lomar.matching import Edges, Instances
from lomar.modes import optimum
from lomar.policies.state import State

EDGES_IN_A_PART = 100_000  # rolled out together, if the instances are small enough to allow it
FAINT = 0.5  # of the mean pull


def estimate_compiled(step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
    """Each thread rolls out parts of the batch. They do not depend on the number of threads, so neither does this."""
    problem, edges, objective = instances.problem, instances.edges, step.objective
    rule, adviser = rule_of(step.expert, problem, instances.ids), Adviser.of(step.policy, problem, learning=True)
    game, empty_state = Game.of(problem, step.promise, rule, adviser), state_maker(problem, step.promise, rule, edges)
    practice = Practice(game, edges, empty_state, step, instances.banks)
    repeats, best = np.arange(episodes) % len(instances), optimum(instances) if objective.tail else None

    def estimates_of(part: range) -> list[Estimate]:
        rng = np.random.default_rng([seed, part.start])
        played = repeats[(repeats >= part.start) & (repeats < part.stop)]
        if objective.hindsight is True:
            return [practice.by_hindsight(episode, rng) for episode in played]
        return [practice.by_returns(played, partial(advantage_of, objective.tail, best, played), rng)]

    pairs = -(-len(edges.item) * episodes // (len(instances) * 2 * EDGES_IN_A_PART))
    first, *others = itertools.chain(*in_threads(estimates_of, shares(len(instances), 2 * max(1, pairs))))
    total = sum(others, first)
    return replace(total, gradient=[part.to(step.policy.unit.device) for part in total.gradient])


@dataclass(frozen=True)
class Practice:
    game: Game
    edges: Edges
    empty_state: Callable[[], State]
    step: Step
    banks: np.ndarray | None  # [B]

    def by_returns(
        self, episodes: np.ndarray, advantage: Callable[[np.ndarray, np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> Estimate:
        """`advantage` takes the episodes' rewards and the expert's."""
        trace, pulls = self._play(self.empty_state(), episodes, rng, hindsight=False)
        lengths = self.edges.lengths[episodes]
        ends = trace.turns[lengths.cumsum() - 1]
        gained = advantage(ends["reward"].copy(), ends["expert_reward"].copy()) / self.game.adviser.unit
        entropy = pull_by_returns(trace, gained.repeat(lengths), pulls)
        return self._estimate(trace, pulls.pull, ends["reward"].sum(), entropy, rng)

    def by_hindsight(self, episode: int, rng: np.random.Generator) -> Estimate:
        state = self.empty_state()
        trace, pulls = self._play(state, np.array([episode]), rng, hindsight=True)
        places = np.zeros(len(state.ours.used), PLACES)
        entropy = pull_by_hindsight(self.game, state, trace, len(pulls.pull), places, pulls)
        return self._estimate(trace, pulls.pull, trace.turns[-1]["reward"], entropy, rng)

    def _play(
        self, state: State, episodes: np.ndarray, rng: np.random.Generator, hindsight: bool
    ) -> tuple[Trace, Pulls]:
        edges = self.edges
        trace = Trace.empty(self.game.adviser.network, edges.lengths[episodes].sum(), edges.sizes[episodes].sum())
        exploration = Exploration(rng.uniform(1e-12, 1, (len(trace.turns), 2)), self.step.temperature, hindsight)
        kept = play(self.game, state, edges, episodes, exploration, Cursor.of(self.banks, live=hindsight), trace)
        advice = np.zeros(1 + trace.turns["n_options"].max(), ADVICE)
        return trace, Pulls(self.step.temperature, self.step.entropy_bonus, advice, np.zeros(kept, np.float32))

    def _estimate(
        self, trace: Trace, pull: np.ndarray, reward: float, entropy: float, rng: np.random.Generator
    ) -> Estimate:
        adviser, (kept, pull) = self.game.adviser, thinned(pull, rng)
        # A logit falls as the network's threshold rises.
        gradient = adviser.network.gradient(trace.rows.take(kept, 0), pull * np.float32(-adviser.sharpness))
        return Estimate(list(map(torch.from_numpy, gradient)), float(reward), entropy, int(trace.turns["choice"].sum()))


def thinned(pull: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Most rows hardly pull. Keeping a faint one by lot, and scaling it up, leaves the expected gradient as it is."""
    strength = np.abs(pull)
    faint = FAINT * strength.sum() / max(1, len(pull))
    kept = np.flatnonzero(~(strength <= faint * rng.random(len(pull), np.float32)))  # NaN gets through, to be reported
    return kept, np.sign(pull[kept]) * np.maximum(strength[kept], faint)
