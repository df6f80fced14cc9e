"""The compiled engine as an `Engine`."""

import numpy as np
import torch

from lomar.engines.base import TURN, Engine, Episode, Player
from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.compiled.game import Adviser, Game, state_maker
from lomar.engines.compiled.learning import estimate_compiled
from lomar.engines.compiled.rollout import Cursor, Exploration, Trace, play
from lomar.engines.estimate import Estimate, Step
from lomar.experts.base import Expert
from lomar.experts.compiled import rule_of
from lomar.machine.threads import in_threads, shares
from lomar.matching import Instances, Problem, Promise
from lomar.policies.base import Policy
from lomar.prices.rule import Rule

THREADED_FROM = 20_000  # edges
EDGES_TO_MEASURE = 200_000


class CompiledEngine(Engine):
    name, dense, tried = "compiled", False, 200

    def placed(self, instances: Instances, device: torch.device | None = None) -> Instances:
        return instances.sparse()

    def ready(self, player: Player) -> Player:
        return player  # only its numbers are read

    def episode(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> Episode:
        return CompiledEpisode(problem, promise, policy, expert)

    def _estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
        return estimate_compiled(step, instances.sparse(), episodes, seed)

    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        problem, edges = instances.problem, instances.edges
        game = Game.of(problem, promise, rule_of(expert, problem, instances.ids), Adviser.of(policy, problem))
        turns, widest = np.zeros(len(edges.progress), TURN), int(edges.degrees.max(initial=0))
        empty_state = state_maker(problem, promise, game.rule, edges)

        def play_some(episodes: range) -> None:
            own = turns[edges.first_arrival[episodes.start] : edges.first_arrival[episodes.stop]]
            trace = Trace.empty(game.adviser.network, 0, widest)._replace(turns=own)
            play(game, empty_state(), edges, np.array(episodes), Exploration(), Cursor.of(instances.banks), trace)

        in_threads(play_some, shares(edges.n_episodes, None if len(edges.item) >= THREADED_FROM else 1))
        return turns, edges.lengths


def features_met(instances: Instances, policy: Policy) -> np.ndarray:
    """The rows [N, F] that the policy scores in the first of these episodes, with no guard."""
    problem, edges, promise = instances.problem, instances.edges, Promise(0.0)
    edges = edges.episodes(range(max(1, int(edges.sizes.cumsum().searchsorted(EDGES_TO_MEASURE)))))
    game = Game.of(problem, promise, Rule(), Adviser.of(policy, problem))
    trace = Trace.empty(game.adviser.network, len(edges.progress), len(edges.item))
    state, exploration = (
        state_maker(problem, promise, game.rule, edges)(),
        Exploration(np.full((len(trace.turns), 2), 0.5)),
    )
    return trace.rows[: play(game, state, edges, np.arange(edges.n_episodes), exploration, Cursor(), trace)]
