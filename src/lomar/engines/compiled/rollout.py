"""Expert, policy and switch, run together over episodes. Training, evaluation and serving all call `play`."""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.engines.compiled.bid_prices import (
    Scale,
    Statistics,
    attention_to_guard,
    bid_price_features,
    trust_in_network,
)
from lomar.engines.compiled.experts import GREEDY, RESOLVE, Rule, expert_edge
from lomar.engines.compiled.ledger import book, can_take, gain_of
from lomar.engines.compiled.paper import Standard, paper_features
from lomar.engines.compiled.state import OPTION, Choice, State, forget, remember
from lomar.engines.compiled.switch import Terms, hedge_rise, margin_after, update_hedge
from lomar.machine.jit import helper, kernel
from lomar.matching.arrival import NO_EDGE, Arrival, arrival_at
from lomar.matching.edges import Edges
from lomar.policies.network import Network, Scratch, forward
from lomar.prices.today import read_arrival

NO_POLICY, BID_PRICES, PAPER, FOLLOWING = range(4)
OWN_MOVE = -2  # in place of an edge that the caller gives, for the expert or as advice
TURN = np.dtype(
    [
        ("move", "i4"),  # an item, or -1 for a skip, as are the next two
        ("expert_move", "i4"),
        ("fallback", "i4"),
        ("n_options", "i4"),
        ("gain", "f8"),
        ("margin", "f8"),  # after the move
        ("skip_margin", "f8"),
        ("reward", "f8"),  # so far, as is the expert's
        ("expert_reward", "f8"),
        ("choice", "?"),  # some item could gain
        ("followed", "?"),
    ],
    align=True,
)


class Adviser(NamedTuple):
    """A policy as plain numbers."""

    kind: int = NO_POLICY
    unit: float = 1.0
    sharpness: float = 1.0
    network: Network = Network(np.ones(1, np.int64), np.zeros(2, np.float32))
    statistics: Statistics = Statistics()  # of `BID_PRICES`
    standard: Standard = Standard()  # of `PAPER`
    rule: Rule = Rule(GREEDY)  # of `FOLLOWING`


class Game(NamedTuple):
    """All that stays the same during an episode."""

    promise: Terms
    rule: Rule
    adviser: Adviser
    scale: Scale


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

    live: bool = False  # the state carries on after the call
    t: int = 0
    expert_edge: int = OWN_MOVE
    banks: np.ndarray = np.zeros(0)  # [B] what each episode began with; empty for nothing
    advice_edge: int = OWN_MOVE
    bar: float = 0.0  # the margin that given advice must leave


@kernel
def play(
    game: Game, state: State, edges: Edges, episodes: np.ndarray, exploration: Exploration, cursor: Cursor, trace: Trace
) -> int:
    """Play these `episodes` of `edges` one after another. Return the number of options that were kept."""
    turn = kept = 0
    for episode in episodes:
        first, last = edges.first_arrival[episode], edges.first_arrival[episode + 1]
        bank = cursor.banks[episode] if len(cursor.banks) else 0.0
        promise = Terms(game.promise.rho, game.promise.slack + bank, game.promise.w_max)
        attention = attention_to_guard(game.adviser.statistics, game.scale, promise.rho, game.promise.slack, bank)
        for index in range(first, last):
            arrival = arrival_at(edges, index, cursor.t + index - first, game.scale.horizon)
            expert = expert_edge(game.rule, episode, state.memory, state.theirs, arrival, game.scale.horizon)
            if cursor.expert_edge != OWN_MOVE:
                expert = cursor.expert_edge
            _book_expert(promise, state, arrival, expert, trace.turns[turn])
            advice = _look(game, state, arrival, episode)
            if cursor.advice_edge != OWN_MOVE or advice != OWN_MOVE:
                advice = advice if cursor.advice_edge == OWN_MOVE else cursor.advice_edge
                choice = Choice(arrival, trace.options[:0], 0.0, expert, attention)
                could_gain = _could_gain(state, arrival)
                _decide(promise, state, choice, advice, cursor.bar, trace.turns[turn])
                trace.turns[turn]["choice"] = could_gain
            elif game.adviser.kind != NO_POLICY:
                count = _weigh(promise, state, arrival, exploration.full_items, trace.options[kept:])
                skip_margin = _margin(promise, state, arrival, NO_EDGE, 0.0)
                choice = Choice(arrival, trace.options[kept : kept + count], skip_margin, expert, attention)
                _score(game, state, choice, trace.rows[kept:], trace.scratch)
                advice, bar = _advise(choice.options, exploration, turn)
                _decide(promise, state, choice, advice, bar, trace.turns[turn])
                kept += len(choice.options) if len(exploration.draws) else 0
            turn += 1
        if not cursor.live:
            solved = game.rule.kind == RESOLVE or game.adviser.rule.kind == RESOLVE
            forget(state, edges.item[edges.first_edge[first] : edges.first_edge[last]], solved)
    return kept


@helper
def _look(game: Game, state: State, arrival: Arrival, episode: int) -> int:
    """Let the policy take in the arrival. Return its advice if it follows a rule, and else `OWN_MOVE`."""
    adviser = game.adviser
    if adviser.kind == FOLLOWING:
        return expert_edge(adviser.rule, episode, state.our_memory, state.ours, arrival, game.scale.horizon)
    if adviser.kind == BID_PRICES:
        read_arrival(adviser.statistics.usual, state.our_memory.today, arrival, game.scale.horizon)
    return OWN_MOVE


@helper
def _book_expert(promise: Terms, state: State, arrival: Arrival, edge: int, turn: Any) -> None:
    if edge != NO_EDGE:
        book(state.theirs, arrival.item[edge], arrival.weight[edge])
        update_hedge(promise, state.hedge, state.ours, state.theirs, arrival.item[edge])
    turn["expert_move"], turn["expert_reward"] = _item_of(arrival, edge), state.theirs.totals[0]["reward"]


@helper
def _weigh(promise: Terms, state: State, arrival: Arrival, full_items: bool, space: np.ndarray) -> int:
    """List the edges that would gain, each with the margin that it would leave, and return their number."""
    count = 0
    for edge, item in enumerate(arrival.item):
        full = not state.ours.budgets and state.ours.capacity[item] > 0 and not can_take(state.ours, item)
        gain = arrival.weight[edge] if full and full_items else gain_of(state.ours, item, arrival.weight[edge])
        if gain > 0:
            option = space[count]
            option["edge"], option["item"], option["weight"] = edge, item, arrival.weight[edge]
            option["gain"], option["full"] = gain, full
            option["margin"] = _margin(promise, state, arrival, edge, gain)
            count += 1
    return count


@helper
def _margin(promise: Terms, state: State, arrival: Arrival, edge: int, gain: float) -> float:
    rise = 0.0
    if edge != NO_EDGE and can_take(state.ours, arrival.item[edge]):
        rise = hedge_rise(promise, state.hedge, state.ours, state.theirs, arrival.item[edge], arrival.weight[edge])
    return margin_after(promise, state.hedge, state.ours, state.theirs, gain, rise)


@helper
def _score(game: Game, state: State, choice: Choice, rows: np.ndarray, scratch: Scratch) -> None:
    """An option's logit is its first feature minus the network's threshold. Skip's is 0."""
    adviser = game.adviser
    if not len(choice.options):
        return
    if adviser.kind == PAPER:
        paper_features(adviser.standard, game.scale, state, choice, rows)
    else:
        bid_price_features(adviser.statistics, game.scale, state, choice, rows)
    trust = np.float32(trust_in_network(adviser.statistics, choice.attention))
    for index, option in enumerate(choice.options):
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


@helper
def _decide(promise: Terms, state: State, choice: Choice, advice: int, bar: float, turn: Any) -> None:
    """Algorithm 1, lines 4 to 13: take the advice if it is safe; otherwise the expert's move if we can, else skip."""
    arrival, ours, expert = choice.arrival, state.ours, choice.expert_edge
    fallback = expert if expert != NO_EDGE and can_take(ours, arrival.item[expert]) else NO_EDGE
    edge, margin = advice, _margin(promise, state, arrival, advice, _gain(state, arrival, advice))
    turn["followed"] = margin >= bar
    if not turn["followed"]:
        edge, margin = fallback, _margin(promise, state, arrival, fallback, _gain(state, arrival, fallback))
    turn["gain"] = 0.0
    if edge != NO_EDGE:
        turn["gain"] = book(ours, arrival.item[edge], arrival.weight[edge])
        update_hedge(promise, state.hedge, ours, state.theirs, arrival.item[edge])
    remember(state, arrival, turn["gain"])
    turn["move"], turn["fallback"] = _item_of(arrival, edge), _item_of(arrival, fallback)
    turn["margin"], turn["skip_margin"], turn["reward"] = margin, choice.skip_margin, ours.totals[0]["reward"]
    turn["n_options"], turn["choice"] = len(choice.options), False
    for option in choice.options:
        turn["choice"] |= not option["full"]


@helper
def _could_gain(state: State, arrival: Arrival) -> bool:
    for edge in range(len(arrival.item)):  # noqa: SIM110
        if _gain(state, arrival, edge) > 0:
            return True
    return False


@helper
def _gain(state: State, arrival: Arrival, edge: int) -> float:
    return 0.0 if edge == NO_EDGE else gain_of(state.ours, arrival.item[edge], arrival.weight[edge])


@helper
def _item_of(arrival: Arrival, edge: int) -> int:
    return -1 if edge == NO_EDGE else arrival.item[edge]
