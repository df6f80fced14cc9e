"""Setting the kernels to work on a batch of instances."""

import numpy as np

from lomar.engines.compiled.bid_prices import Scale
from lomar.engines.compiled.experts import GREEDY, PRIMAL_DUAL, Rule
from lomar.engines.compiled.rollout import TURN, Adviser, Cursor, Exploration, Game, Trace, play
from lomar.engines.compiled.state import State
from lomar.engines.compiled.switch import Terms
from lomar.machine.threads import in_threads, shares
from lomar.matching import Edges, Problem, Promise

THREADED_FROM = 20_000  # edges


def game_of(problem: Problem, promise: Promise, rule: Rule, adviser: Adviser | None = None) -> Game:
    adviser = adviser or Adviser()
    scale = Scale(adviser.unit, float(problem.n_arrivals or 1), float(problem.total_capacity), problem.budgets)
    return Game(Terms(promise.rho, promise.slack, problem.w_max.cpu().numpy()), rule, adviser, scale)


def state_for(problem: Problem, disposal: str, rule: Rule, most_edges: np.ndarray | int) -> State:
    """An empty state for episodes in which each item has at most `most_edges`."""
    capacity, free = problem.capacity.cpu().numpy(), disposal == "free"
    places = np.minimum(capacity, most_edges) * (free or rule.kind == PRIMAL_DUAL)
    return State.empty(disposal, capacity, places.astype(np.int64))


def most_edges(edges: Edges, problem: Problem, disposal: str, rule: Rule) -> np.ndarray | int:
    """A bound on the edges of each item in any one episode, if a ledger needs one."""
    if disposal != "free" and rule.kind != PRIMAL_DUAL:
        return 0
    return np.minimum(np.bincount(edges.item, minlength=problem.n_items), edges.lengths.max())


def play_batch(
    problem: Problem,
    edges: Edges,
    promise: Promise,
    rule: Rule,
    adviser: Adviser | None = None,
    banks: np.ndarray | None = None,
) -> np.ndarray:
    """A `TURN` for each arrival, under the hard switch. Without an adviser, only the expert plays."""
    adviser = adviser and adviser._replace(network=adviser.network.for_play())
    game, turns = game_of(problem, promise, rule, adviser), np.zeros(len(edges.progress), TURN)
    bound, widest = most_edges(edges, problem, promise.disposal, rule), int(edges.degrees.max(initial=0))

    def play_some(episodes: range) -> None:
        own = turns[edges.first_arrival[episodes.start] : edges.first_arrival[episodes.stop]]
        trace = Trace.empty(game.adviser.network, 0, widest)._replace(turns=own)
        state = state_for(problem, promise.disposal, rule, bound)
        play(game, state, edges, np.array(episodes), Exploration(), cursor_of(banks), trace)

    in_threads(play_some, shares(edges.n_episodes, None if len(edges.item) >= THREADED_FROM else 1))
    return turns


def cursor_of(banks: np.ndarray | None, live: bool = False) -> Cursor:
    return Cursor(live) if banks is None else Cursor(live, banks=np.ascontiguousarray(banks))


def final(values: np.ndarray, edges: Edges) -> np.ndarray:
    """[B] of `values` [A], each episode's last."""
    return values[edges.first_arrival[1:] - 1]


def features_met(problem: Problem, edges: Edges, adviser: Adviser) -> np.ndarray:
    """The rows [N, F] that the adviser scores in these episodes, with no guard."""
    promise, rule = Promise(0.0, disposal="budget" if problem.budgets else "none"), Rule(GREEDY)
    trace = Trace.empty(adviser.network, len(edges.progress), len(edges.item))
    game, state = game_of(problem, promise, rule, adviser), state_for(problem, promise.disposal, rule, 0)
    exploration = Exploration(np.full((len(trace.turns), 2), 0.5))  # only with draws are the rows kept
    return trace.rows[: play(game, state, edges, np.arange(edges.n_episodes), exploration, Cursor(), trace)]
