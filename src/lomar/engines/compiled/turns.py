"""Playing whole episodes under the hard switch, on all cores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lomar.advisers.fitted import Adviser
from lomar.engines.compiled.rollout import Given, Trace, Workspace, play
from lomar.engines.compiled.running import Running, renewed_hedge
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.compiled.unfolding import Unfolding, Waiting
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
    setup = _setup_of(policy, expert, promise, problem, ids)
    empty_state = state_maker(problem, promise, setup.rule, edges)
    turns = np.zeros(len(edges.progress), TURN)
    widest = int(edges.degrees.max(initial=0))

    def play_some(episodes: range) -> None:
        own = turns[edges.first_arrival[episodes.start] : edges.first_arrival[episodes.stop]]
        trace = Trace.empty(setup.adviser.network, 0, widest)._replace(turns=own)
        unfolding = Unfolding.of(edges, problem)
        workspace = Workspace(setup, empty_state(), edges, np.array(episodes), trace, unfolding=unfolding)
        play(Held(workspace), Given.of(banks))

    in_threads(play_some, shares(edges.n_episodes, None if len(edges.item) >= THREADED_FROM else 1))
    return turns


class Played(NamedTuple):
    """An episode after which jobs run on."""

    turns: np.ndarray
    began: float  # the time of its first arrival
    bank: float  # with which it began
    left_over: float  # what it earned above its floor
    running: Running

    @property
    def kept(self) -> tuple[float, float]:
        """What its own matches earn in the end, and the expert's."""
        standing = self.turns[~self.turns["cancelled"]]
        return float(standing["gain"].sum()), float(standing["expert_gain"].sum())


def play_on(
    policy: Player | None,
    expert: Player,
    promise: Promise,
    problem: Problem,
    episode: Edges,
    number: int,
    last: Played | None,
) -> Played:
    """One episode, which takes over the jobs and the bank of the `last`, if there was one.

    An event that comes after its last arrival is left to the next, as it would be in serving. An episode that begins
    no later than the last did, as another depot's day may, takes over only the bank.
    """
    setup = _setup_of(policy, expert, promise, problem, [number])
    state = state_maker(problem, promise, setup.rule, episode)()
    waiting: Waiting = None, None
    if last and episode.time[0] > last.began:
        state = last.running.taken_into(state)
        episode = episode._replace(time=episode.time.clip(min=last.running.now))
        waiting = last.running.waiting
    unfolding = Unfolding.of(episode, problem, waiting, settles=False)
    trace = Trace.empty(setup.adviser.network, len(episode.progress), int(episode.degrees.max()))
    workspace = Held(Workspace(setup, state, episode, np.arange(1), trace, unfolding=unfolding))
    bank = promise.bank_from(last.left_over, renewed_hedge(workspace)) if last else promise.credit
    play(workspace, Given.of(np.array([bank])))

    end = trace.turns[-1]
    left_over = promise.left_over(bank, float(end["reward"]), float(end["expert_reward"]), float(end["shortfall"]))
    running = Running.of(state, (unfolding.ours.waiting, unfolding.theirs.waiting))
    return Played(trace.turns, episode.time[0], bank, left_over, running)


def _setup_of(policy: Player | None, expert: Player, promise: Promise, problem: Problem, ids: Sequence[int]) -> Setup:
    adviser = Adviser() if policy is None else policy.fitted().adviser(problem)
    return Setup.of(problem, promise, rule_of(expert.fitted(), problem, ids), adviser)
