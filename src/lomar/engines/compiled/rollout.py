"""Expert, policy and switch, run together over episodes. Training, evaluation and serving all call `play`."""

import math
from typing import NamedTuple

import numpy as np

from lomar.engines.base import TURN
from lomar.engines.compiled.game import BID_PRICES, FOLLOWING, NO_POLICY, PAPER, Game
from lomar.engines.compiled.switch import Terms, book_expert, decide, margin_after, pass_time, weigh
from lomar.experts.compiled import expert_edge
from lomar.machine.held import Held
from lomar.machine.jit import helper, kernel
from lomar.machine.prefetch import hint_rows, prefetch_rows
from lomar.matching.arrival import NO_EDGE, Arrival, arrival_at
from lomar.matching.edges import Edges
from lomar.policies.bid_prices.compiled import (
    bid_price_features,
    bid_price_surpluses,
    figures_of_items,
    prefetch_tables,
)
from lomar.policies.bid_prices.features import attention_to_guard, trust_in_network
from lomar.policies.bid_prices.renting import rent_features
from lomar.policies.network import Network, Scratch, forward
from lomar.policies.paper import paper_features
from lomar.policies.state import OPTION, Choice, State, forget
from lomar.prices.rents import read_rates
from lomar.prices.rule import Sight
from lomar.prices.today import read_arrival

OWN_MOVE = -2  # in place of an edge that the caller gives, for the expert or as advice


class Exploration(NamedTuple):
    """What training adds. Without draws, the advice is the best option and the switch is hard."""

    draws: np.ndarray = np.zeros((0, 2))  # [turns, 2] from (0, 1): for the advice, and for the soft switch
    temperature: float = 0.0  # in the weights' own unit
    full_items: bool = False  # also score the edges of full items, as if they had a place


class Trace(NamedTuple):
    """What `play` writes. In training the options of all turns are kept; otherwise each turn's replace the last's."""

    turns: np.ndarray  # TURN, one for each arrival that is played
    options: np.ndarray  # OPTION
    rows: np.ndarray  # [options, features] float32
    scratch: Scratch

    @classmethod
    def empty(cls, network: Network, turns: int, options: int) -> "Trace":
        rows = np.empty((options, network.widths[0]), np.float32)
        return cls(np.zeros(turns, TURN), np.empty(options, OPTION), rows, network.scratch())


class Cursor(NamedTuple):
    """Where episodes begin, and for one that is served an arrival at a time, where it stands."""

    t: int = 0
    expert_edge: int = OWN_MOVE
    banks: np.ndarray = np.zeros(0)  # [B] what each episode began with; empty for nothing
    advice_edge: int = OWN_MOVE
    bar: float = 0.0  # the margin that given advice must leave

    @classmethod
    def of(cls, banks: np.ndarray | None) -> "Cursor":
        return cls() if banks is None else cls(banks=np.ascontiguousarray(banks))


class Scene(NamedTuple):
    """All that `play` works on."""

    game: Game
    state: State
    edges: Edges
    episodes: np.ndarray  # those of `edges` that are played
    trace: Trace
    exploration: Exploration = Exploration()


@kernel
def play(scene: Held[Scene], cursor: Cursor) -> int:
    """Play the episodes one after another, and leave the state as the last ends. Return the number of options kept."""
    game, state, edges, episodes, trace, exploration = scene.value
    turn = kept = 0
    for number, episode in enumerate(episodes, 1):
        first, last = edges.first_arrival[episode], edges.first_arrival[episode + 1]
        bank = cursor.banks[episode] if len(cursor.banks) else 0.0
        terms = Terms(game.terms.rho, game.terms.slack + bank, game.terms.w_max)
        attention = attention_to_guard(game.adviser.statistics, game.scale, terms.rho, game.terms.slack, bank)
        for index in range(first, last):
            arrival = arrival_at(edges, index, cursor.t + index - first, game.scale.horizon)
            prefetch_rows(_of_items(game, state), arrival.item)
            prefetch_tables(game.adviser.statistics, state, arrival.item)
            pass_time(terms, state, arrival)
            expert = expert_edge(Sight(game.rule, episode, game.scale.horizon, state.memory, state.theirs, arrival))
            if cursor.expert_edge != OWN_MOVE:
                expert = cursor.expert_edge
            book_expert(terms, state, arrival, expert, trace.turns[turn])
            advice = _look(game, state, arrival, episode)
            if cursor.advice_edge != OWN_MOVE or advice != OWN_MOVE:
                advice = advice if cursor.advice_edge == OWN_MOVE else cursor.advice_edge
                choice = Choice(arrival, trace.options[:0], 0.0, expert, attention, False)
                decide(terms, state, choice, advice, cursor.bar, trace.turns[turn])
            elif game.adviser.kind != NO_POLICY:
                count = weigh(terms, state, arrival, exploration.full_items, trace.options[kept:])
                skip_margin = margin_after(terms, state, arrival, NO_EDGE, 0.0)
                choice = Choice(
                    arrival, trace.options[kept : kept + count], skip_margin, expert, attention, exploration.full_items
                )
                soon = edges.item[edges.first_edge[index + 1] : edges.first_edge[min(index + 2, last)]]
                _score(game, state, choice, trace.rows[kept:], trace.scratch, soon)
                advice, bar = _advise(choice.options, exploration, turn)
                decide(terms, state, choice, advice, bar, trace.turns[turn])
                kept += len(choice.options) if len(exploration.draws) else 0
            turn += 1
        if number < len(episodes):
            solved = game.rule.forecast.runs + game.adviser.rule.forecast.runs > 0
            forget(state, edges.item[edges.first_edge[first] : edges.first_edge[last]], solved)
    return kept


@helper
def _of_items(game: Game, state: State) -> tuple[np.ndarray, ...]:
    """The arrays of which a turn reads a row for each of its items."""
    own = state.ours.capacity, state.ours.used, state.theirs.used, state.hedge.terms, game.terms.w_max, state.edges
    return own + figures_of_items(game.adviser.statistics, state)


@helper
def _look(game: Game, state: State, arrival: Arrival, episode: int) -> int:
    """Let the policy take in the arrival. Return its advice if it follows a rule, and else `OWN_MOVE`."""
    adviser = game.adviser
    if adviser.kind == FOLLOWING:
        return expert_edge(Sight(adviser.rule, episode, game.scale.horizon, state.our_memory, state.ours, arrival))
    if len(adviser.statistics.rents.items):
        read_rates(adviser.statistics.rents, state.our_memory.today, arrival)
    elif adviser.kind == BID_PRICES:
        read_arrival(adviser.statistics.usual, state.our_memory.today, arrival, game.scale.horizon)
    return OWN_MOVE


@helper
def _score(game: Game, state: State, choice: Choice, rows: np.ndarray, scratch: Scratch, soon: np.ndarray) -> None:
    """An option's logit is its first feature minus the network's threshold. Skip's is 0.

    Meanwhile the processor fetches the rows of the items that are needed `soon`. No value of theirs is read.
    """
    adviser = game.adviser
    if not len(choice.options):
        return
    if adviser.kind == PAPER:
        paper_features(adviser.standard, game.scale, state, choice, rows)
    elif len(adviser.statistics.rents.items):
        rent_features(adviser.statistics, game.scale, state, choice, rows)
    elif adviser.uncorrected:
        bid_price_surpluses(adviser.statistics, game.scale, state, choice, rows)
    else:
        bid_price_features(adviser.statistics, game.scale, state, choice, rows)
    trust = np.float32(0.0 if adviser.uncorrected else trust_in_network(adviser.statistics, choice.attention))
    for index, option in enumerate(choice.options):
        hint_rows(_of_items(game, state), soon, index, len(choice.options))
        threshold = trust * forward(adviser.network, rows[index], scratch) if trust else np.float32(0)
        option["logit"] = adviser.sharpness * (rows[index, 0] - threshold)


@helper
def _advise(options: np.ndarray, exploration: Exploration, turn: int) -> tuple[int, float]:
    """The edge to advise, and the margin that it must leave: 0, or in training a draw of the soft switch."""
    best, best_logit = NO_EDGE, 0.0
    for option in options:
        if not option["full"] and option["logit"] > best_logit:
            best, best_logit = option["edge"], option["logit"]
    if not len(exploration.draws):
        return best, 0.0
    for_advice, for_switch = exploration.draws[turn, 0], exploration.draws[turn, 1]
    return _drawn(options, best_logit, for_advice), exploration.temperature * math.log(for_switch / (1 - for_switch))


@helper
def _drawn(options: np.ndarray, best_logit: float, draw: float) -> int:
    """An edge from the softmax of the logits."""
    total = math.exp(-best_logit)
    for option in options:
        total += 0.0 if option["full"] else math.exp(option["logit"] - best_logit)
    left = draw * total
    for option in options:
        left -= 0.0 if option["full"] else math.exp(option["logit"] - best_logit)
        if left < 0:
            return option["edge"]
    return NO_EDGE
