"""Expert, policy and switch, run together over episodes. Training, evaluation and serving all call `play`."""

import math
from typing import NamedTuple

import numpy as np

from lomar.advisers.bid_prices.bundling import bundle_features
from lomar.advisers.bid_prices.compiled import (
    bid_price_features,
    bid_price_surpluses,
    figures_of_items,
    prefetch_tables,
)
from lomar.advisers.bid_prices.features import attention_to_guard, trust_in_network
from lomar.advisers.bid_prices.hints import add_hints
from lomar.advisers.bid_prices.renting import rent_features
from lomar.advisers.bid_prices.statistics import Statistics
from lomar.advisers.fitted import BID_PRICES, FOLLOWING, NO_POLICY, PAPER, Adviser
from lomar.advisers.network import Network, Scratch, forward
from lomar.advisers.paper import paper_features
from lomar.advisers.state import OPTION, PolicyView, Scale, State, forget
from lomar.engines.compiled.hedging import Terms, pass_time
from lomar.engines.compiled.setup import Setup
from lomar.engines.compiled.switch import book_expert, decide, fallback_of, margin_after, reassess, relief_for, weigh
from lomar.engines.compiled.unfolding import Unfolding, settle, unfold
from lomar.engines.episode import TURN
from lomar.machine.dispatch import either
from lomar.machine.held import Held
from lomar.machine.jit import helper, kernel
from lomar.machine.prefetch import hint_rows, prefetch_rows
from lomar.matching.arrival import NO_EDGE, Arrival, arrival_at
from lomar.matching.edges import Edges
from lomar.matching.uses import has_bundles
from lomar.modes.base import has_times
from lomar.modes.pending import expect, is_cancelled, moment_of
from lomar.prices.rents import read_rates
from lomar.prices.today import read_arrival
from lomar.rules.base import RuleView
from lomar.rules.compiled import expert_edge

OWN_MOVE = -2  # in place of an edge that the caller gives, for the expert or as advice
FAR_AHEAD = 30.0  # a logit beside which the skip has no chance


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


class Given(NamedTuple):
    """What the caller gives for one call: the banks and, when it serves, the arrival's number and any moves."""

    t: int = 0
    expert_edge: int = OWN_MOVE
    banks: np.ndarray = np.zeros(0)  # [B] what each episode began with; empty for nothing
    advice_edge: int = OWN_MOVE
    bar: float = 0.0  # the margin that given advice must leave

    @classmethod
    def of(cls, banks: np.ndarray | None) -> "Given":
        return cls() if banks is None else cls(banks=np.ascontiguousarray(banks))


class Workspace(NamedTuple):
    """All that `play` works on, which stays the same from call to call."""

    setup: Setup
    state: State
    edges: Edges
    episodes: np.ndarray  # those of `edges` that are played
    trace: Trace
    exploration: Exploration = Exploration()
    unfolding: Unfolding = Unfolding()


@kernel
def play(workspace: Held[Workspace], given: Given) -> int:
    """Play the episodes one after another, and leave the state as the last ends. Return the number of options kept."""
    setup, state, edges, episodes, trace, exploration, unfolding = workspace.value
    played = kept = 0
    for number, episode in enumerate(episodes, 1):
        first, last = edges.first_arrival[episode], edges.first_arrival[episode + 1]
        bank = given.banks[episode] if len(given.banks) else 0.0
        terms = Terms(setup.terms.rho, setup.terms.slack + bank, setup.terms.w_max)
        attention = attention_to_guard(setup.adviser.statistics, setup.scale, terms.rho, setup.terms.slack, bank)
        if not given.t:
            reassess(terms, state)  # the bank may be a debt
        for index in range(first, last):
            turn = trace.turns[played]
            arrival = arrival_at(edges, index, given.t + index - first, setup.scale.horizon)
            prefetch_rows(_of_items(setup, state), arrival.item)
            prefetch_tables(setup.adviser.statistics, state, arrival.item)
            if unfolding.ours.size[0] + unfolding.theirs.size[0]:
                unfold(terms, state, unfolding, moment_of(edges, arrival))
            pass_time(terms, state, arrival)

            experts_view = RuleView(setup.rule, episode, setup.scale.horizon, state.memory, state.theirs, arrival)
            expert = expert_edge(experts_view)
            if given.expert_edge != OWN_MOVE:
                expert = given.expert_edge
            book_expert(terms, state, arrival, expert, turn)
            expect(unfolding.theirs, edges, index, arrival, expert, turn["expert_gain"])

            advice = _let_policy_read(setup, state, arrival, episode)
            if given.advice_edge != OWN_MOVE:
                advice = given.advice_edge
            relief = relief_for(terms, state, arrival, expert)
            view = PolicyView(arrival, trace.options[:0], 0.0, expert, attention, False)
            bar = given.bar
            if advice == OWN_MOVE and setup.adviser.kind != NO_POLICY:
                count = weigh(terms, state, arrival, relief, exploration.full_items, trace.options[kept:])
                skip_margin = margin_after(terms, state, arrival, NO_EDGE, 0.0) + relief
                options = trace.options[kept : kept + count]
                view = PolicyView(arrival, options, skip_margin, expert, attention, exploration.full_items)
                soon = edges.item[edges.first_edge[index + 1] : edges.first_edge[min(index + 2, last)]]
                _score(setup, state, view, trace.rows[kept:], trace.scratch, soon)
                if arrival.must:
                    _rule_out_the_skip(options, fallback_of(state, arrival, expert))
                advice, bar = _advise(options, exploration, played)
                kept += count if len(exploration.draws) else 0
            if advice != OWN_MOVE:  # else the expert plays alone
                edge = decide(terms, state, view, advice, bar, relief, turn)
                expect(unfolding.ours, edges, index, arrival, edge, turn["gain"])
            turn["must"] = arrival.must
            turn["cancelled"] = is_cancelled(edges, index)
            played += 1
        settle(terms, state, unfolding, trace.turns[played - 1])
        if number < len(episodes):
            solved = setup.rule.forecast.runs + setup.adviser.rule.forecast.runs > 0
            forget(state, edges.item[edges.first_edge[first] : edges.first_edge[last]], solved)
    return kept


@helper
def _of_items(setup: Setup, state: State) -> tuple[np.ndarray, ...]:
    """The arrays of which a turn reads a row for each of its items."""
    own = state.ours.capacity, state.ours.used, state.theirs.used, state.hedge.terms, setup.terms.w_max, state.edges
    return own + figures_of_items(setup.adviser.statistics, state)


@helper
def _read_weights(known: Statistics, scale: Scale, state: State, arrival: Arrival) -> None:
    read_arrival(known.usual, state.our_memory.today, arrival, scale.horizon)


@helper
def _read_rates(known: Statistics, scale: Scale, state: State, arrival: Arrival) -> None:
    read_rates(known.rents, state.our_memory.today, arrival)


@helper
def _place_features(adviser: Adviser, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    if adviser.uncorrected:
        bid_price_surpluses(adviser.statistics, scale, state, view, rows)
    else:
        bid_price_features(adviser.statistics, scale, state, view, rows)


@helper
def _bundle_features(adviser: Adviser, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    bundle_features(adviser.statistics, scale, state, view, rows)


@helper
def _features_for_good(adviser: Adviser, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    _of_places_or_bundles(adviser, scale, state, view, rows)


@helper
def _job_features(adviser: Adviser, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    rent_features(adviser.statistics, scale, state, view, rows)


_read_day = either(_read_weights, _read_rates, second_if=has_times)
_of_places_or_bundles = either(_place_features, _bundle_features, second_if=has_bundles)
_write_features = either(_features_for_good, _job_features, second_if=has_times)


@helper
def _let_policy_read(setup: Setup, state: State, arrival: Arrival, episode: int) -> int:
    """Let the policy take in the arrival. Return its advice if it follows a rule, and else `OWN_MOVE`."""
    adviser = setup.adviser
    if adviser.kind == FOLLOWING:
        return expert_edge(RuleView(adviser.rule, episode, setup.scale.horizon, state.our_memory, state.ours, arrival))
    if adviser.kind == BID_PRICES:
        _read_day(adviser.statistics, setup.scale, state, arrival)
    return OWN_MOVE


@helper
def _score(setup: Setup, state: State, view: PolicyView, rows: np.ndarray, scratch: Scratch, soon: np.ndarray) -> None:
    """An option's logit is its first feature minus the network's threshold. Skip's is 0.

    Meanwhile the processor fetches the rows of the items that are needed `soon`. No value of theirs is read.
    """
    adviser = setup.adviser
    if not len(view.options):
        return
    if adviser.kind == PAPER:
        paper_features(adviser.standard, setup.scale, state, view, rows)
    else:
        _write_features(adviser, setup.scale, state, view, rows)
    if adviser.statistics.hinting.spread:
        add_hints(adviser.statistics.hinting, view, rows)
    trust = np.float32(0.0 if adviser.uncorrected else trust_in_network(adviser.statistics, view.attention))
    for index, option in enumerate(view.options):
        hint_rows(_of_items(setup, state), soon, index, len(view.options))
        threshold = trust * forward(adviser.network, rows[index], scratch) if trust else np.float32(0)
        option["logit"] = adviser.sharpness * (rows[index, 0] - threshold)


@helper
def _rule_out_the_skip(options: np.ndarray, fallback: int) -> None:
    """For a request that must be served. The odds among the options stay as they are.

    Without a fallback the advice is taken whatever its margin, and the gradient must know that.
    """
    best = -math.inf
    for option in options:
        best = best if option["full"] else max(best, option["logit"])
    for option in options:
        option["logit"] += FAR_AHEAD - best if best > -math.inf else 0.0
        option["margin"] = math.inf if fallback == NO_EDGE else option["margin"]


@helper
def _advise(options: np.ndarray, exploration: Exploration, turn: int) -> tuple[int, float]:
    """The edge to advise, and the margin that it must leave: 0, or in training a draw of the soft switch."""
    best, best_logit = NO_EDGE, 0.0
    for option in options:
        if not option["full"] and option["logit"] > best_logit:
            best, best_logit = option["edge"], option["logit"]
    if not len(exploration.draws):
        return best, 0.0
    for_advice = exploration.draws[turn, 0]
    for_switch = exploration.draws[turn, 1]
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
