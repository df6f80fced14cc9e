"""The compiled engine as an `Engine`: playing, and carrying what training episodes teach back through the network."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from lomar.advisers.state import State
from lomar.engines.base import AnyPlayer, Engine, Estimate, Step, advantage_of
from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.compiled.gradient import ADVICE, Pulls, pull_by_returns
from lomar.engines.compiled.hindsight import PLACES, pull_by_hindsight
from lomar.engines.compiled.rollout import Exploration, Given, Trace, Workspace, play
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.compiled.turns import play_episodes
from lomar.engines.episode import Episode
from lomar.experts import Expert
from lomar.machine.held import Held
from lomar.machine.threads import in_threads, shares
from lomar.matching import Edges, Instances, Problem, Promise
from lomar.modes import optimum
from lomar.policies import Policy
from lomar.rules.base import Rule
from lomar.rules.compiled import rule_of

EDGES_TO_MEASURE = 200_000
EDGES_IN_A_PART = 100_000  # rolled out together, if the instances are small enough to allow it
FAINT = 0.5  # of the mean pull


class CompiledEngine(Engine):
    name = "compiled"
    dense = False
    tried = 200

    def placed(self, instances: Instances, device: torch.device | None = None) -> Instances:
        return instances.sparse()

    def ready(self, player: AnyPlayer) -> AnyPlayer:
        return player  # only its numbers are read

    def episode(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> Episode:
        return CompiledEpisode(problem.numpy(), promise, policy, expert)

    def _estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
        """Threads roll out parts of the batch. The parts do not depend on their number, so neither does this."""
        instances = instances.sparse()
        problem = instances.problem.numpy()
        edges = instances.edges
        objective = step.objective
        rule = rule_of(step.expert.fitted(), problem, instances.ids.tolist())
        setup = Setup.of(problem, step.promise, rule, step.policy.fitted().adviser(problem, learning=True))
        practice = Practice(setup, edges, state_maker(problem, step.promise, rule, edges), step, instances.banks)
        repeats = np.arange(episodes) % len(instances)
        best = optimum(instances) if objective.tail else None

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

    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = instances.problem.numpy()
        turns = play_episodes(
            policy, expert, promise, problem, instances.edges, instances.ids.tolist(), instances.banks
        )
        return turns, instances.edges.lengths


def features_met(instances: Instances, policy: Policy) -> np.ndarray:
    """The rows [N, F] that the policy scores in the first of these episodes, with no guard."""
    problem = instances.problem.numpy()
    edges = instances.edges
    promise = Promise(0.0)
    edges = edges.episodes(range(max(1, int(edges.sizes.cumsum().searchsorted(EDGES_TO_MEASURE)))))
    setup = Setup.of(problem, promise, Rule(), policy.fitted().adviser(problem, learning=True))
    trace = Trace.empty(setup.adviser.network, len(edges.progress), len(edges.item))
    state = state_maker(problem, promise, setup.rule, edges)()
    exploration = Exploration(np.full((len(trace.turns), 2), 0.5))
    workspace = Workspace(setup, state, edges, np.arange(edges.n_episodes), trace, exploration)
    return trace.rows[: play(Held(workspace), Given())]


@dataclass(frozen=True)
class Practice:
    setup: Setup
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
        gained = advantage(ends["reward"].copy(), ends["expert_reward"].copy()) / self.setup.adviser.unit
        entropy = pull_by_returns(trace, gained.repeat(lengths), pulls)
        return self._estimate(trace, pulls.pull, ends["reward"].sum(), entropy, rng)

    def by_hindsight(self, episode: int, rng: np.random.Generator) -> Estimate:
        state = self.empty_state()
        trace, pulls = self._play(state, np.array([episode]), rng, hindsight=True)
        places = np.zeros(len(state.ours.used), PLACES)
        entropy = pull_by_hindsight(self.setup, state, trace, len(pulls.pull), places, pulls)
        return self._estimate(trace, pulls.pull, trace.turns[-1]["reward"], entropy, rng)

    def _play(
        self, state: State, episodes: np.ndarray, rng: np.random.Generator, hindsight: bool
    ) -> tuple[Trace, Pulls]:
        edges = self.edges
        trace = Trace.empty(self.setup.adviser.network, edges.lengths[episodes].sum(), edges.sizes[episodes].sum())
        exploration = Exploration(rng.uniform(1e-12, 1, (len(trace.turns), 2)), self.step.temperature, hindsight)
        workspace = Workspace(self.setup, state, edges, episodes, trace, exploration)
        kept = play(Held(workspace), Given.of(self.banks))
        advice = np.zeros(1 + trace.turns["n_options"].max(), ADVICE)
        return trace, Pulls(self.step.temperature, self.step.entropy_bonus, advice, np.zeros(kept, np.float32))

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
