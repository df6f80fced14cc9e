"""Playing whole episodes under the hard switch, on all cores."""

from collections.abc import Sequence

import numpy as np

from lomar.advisers.fitted import Adviser
from lomar.engines.compiled.rollout import Given, Trace, Workspace, play
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.episode import TURN
from lomar.machine.held import Held
from lomar.machine.threads import in_threads, shares
from lomar.matching import Edges, Problem, Promise
from lomar.matching.players import Player
from lomar.rules.compiled import rule_of

THREADED_FROM = 20_000  # edges


def play_episodes(
    policy: Player | None,
    expert: Player,
    promise: Promise,
    problem: Problem,
    edges: Edges,
    ids: Sequence[int],
    banks: np.ndarray | None,
) -> np.ndarray:
    """A `TURN` for each arrival, one episode after another. Without a `policy`, only the expert plays."""
    adviser = Adviser() if policy is None else policy.fitted().adviser(problem)
    setup = Setup.of(problem, promise, rule_of(expert.fitted(), problem, ids), adviser)
    empty_state = state_maker(problem, promise, setup.rule, edges)
    turns = np.zeros(len(edges.progress), TURN)
    widest = int(edges.degrees.max(initial=0))

    def play_some(episodes: range) -> None:
        own = turns[edges.first_arrival[episodes.start] : edges.first_arrival[episodes.stop]]
        trace = Trace.empty(adviser.network, 0, widest)._replace(turns=own)
        play(Held(Workspace(setup, empty_state(), edges, np.array(episodes), trace)), Given.of(banks))

    in_threads(play_some, shares(edges.n_episodes, None if len(edges.item) >= THREADED_FROM else 1))
    return turns
