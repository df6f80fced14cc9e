"""An expert in compiled form: its numbers, and the helpers that give each edge a score. The best is taken."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lomar.machine.dispatch import by_kind
from lomar.machine.jit import helper, zero
from lomar.matching import NO_EDGE, Arrival, Edges, Problem, arrival_at
from lomar.matching.bundles import Uses
from lomar.matching.players import Fitted
from lomar.matching.uses import item_at, uses_of
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger
from lomar.modes.compiled import book, can_take, clear, empty_ledger, gain_of, places_for, release
from lomar.modes.pending import AFTER_ALL, Pending, expect, happen, is_due, moment_of
from lomar.prices.rents import Rents
from lomar.prices.resolving import SOLVING, Forecast
from lomar.prices.today import DAY, ITEM_TODAY, Today, Usual

# What dual descent knew of an item when it last had an edge.
PRICE_STATE = np.dtype([("shift", "f8"), ("progress", "f8"), ("count", "f8")])


class Memory(NamedTuple):
    """What a rule or a policy remembers besides its ledger: all zeros at first. Each uses only its own parts."""

    today: Today
    descent: np.ndarray  # [U] PRICE_STATE
    solving: np.ndarray  # [U] SOLVING

    @classmethod
    def empty(cls, problem: Problem) -> "Memory":
        today = Today(np.zeros(1, DAY), np.zeros(problem.n_choices, ITEM_TODAY))
        return cls(today, np.zeros(problem.n_items, PRICE_STATE), np.zeros(problem.n_items, SOLVING))


@helper
def wipe(memory: Memory, uses: Uses | None, choices: np.ndarray, solved: bool) -> None:
    """Make it empty again after an episode whose edges were to `choices`, and in which all prices may be `solved`."""
    read = memory.today.day[0]["count"] > 0
    zero(memory.today.day, 0, 1)
    for choice in choices:
        for use in uses_of(uses, choice):
            zero(memory.descent, item_at(uses, use), item_at(uses, use) + 1)
        if read:
            zero(memory.today.items, choice, choice + 1)
    if solved:
        zero(memory.solving, 0, len(memory.solving))


class Rule(NamedTuple):
    """An expert as plain numbers. Each form reads only its own fields."""

    form: int = 0  # its place in `lomar.rules.compiled.FORMS`
    watched: int = 0  # arrivals that are skipped first
    draws: np.ndarray = np.zeros((0, 0))  # [B, 1] or [B, U], for each episode
    prices: np.ndarray = np.zeros(0)  # [U] at the start of an episode
    steps: np.ndarray = np.zeros(0)  # [U] by which they move
    usual: Usual = Usual()
    forecast: Forecast = Forecast()
    discount: float = 1.0  # on the prices
    rents: Rents = Rents()


class RuleView(NamedTuple):
    """All that a rule decides on."""

    rule: Rule
    episode: int
    horizon: float
    memory: Memory
    ledger: CompiledLedger
    arrival: Arrival


@helper
def _nothing(view: RuleView) -> None:
    pass


class Form(NamedTuple):
    score: Any  # (view, item, weight, gain) -> the score of an edge whose item can take it
    notice: Any = _nothing  # (view) -> None: takes the arrival into the memory first
    keeps: bool = False  # it reads the weights that its ledger has kept
    suits_timed: tuple[bool, ...] = (False,)  # the values of `Mode.timed` with which it can play
    suits_bundles: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedExpert(Fitted):
    """An expert as plain data."""

    form: ClassVar[Form]

    def check(self, problem: Problem) -> None:
        """Refuse to play if something is lacking, in what was fitted or in the problem."""

    def numbers(self, problem: Problem, episodes: Sequence[int]) -> Rule:
        """What its `form` reads in the episodes that have these ids."""
        return Rule()


def uniform_draws(seed: int, episodes: Sequence[int], count: int) -> np.ndarray:
    """[B, count] draws from [0, 1), which follow from the seed and each episode's id alone."""
    return np.array([np.random.default_rng([seed, episode]).random(count) for episode in episodes])


def chooser(score: Any, notice: Any) -> Any:
    """A helper that gives the edge with the largest positive score, or `NO_EDGE`. Ties go to the lowest item.

    For a request that must be served, any score will do, and among those that are not positive a tie goes by weight.
    `score` and `notice` are as in a `Form`, but take the number of one first.
    """

    def choose(view: RuleView) -> int:
        notice(view.rule.form, view)
        weights = view.arrival.weight
        must = view.arrival.must
        best, best_score = NO_EDGE, -math.inf if must else 0.0
        for edge, item in enumerate(view.arrival.item):
            if can_take(view.ledger, item):
                own = score(view.rule.form, view, item, weights[edge], gain_of(view.ledger, view.arrival, edge))
                if own > best_score or (must and best_score == own <= 0 and weights[edge] > weights[best]):
                    best, best_score = edge, own
        return best

    return helper(choose)


class Alone(NamedTuple):
    """What a rule needs to play episodes with no guard or policy."""

    rule: Rule
    horizon: float
    memory: Memory
    ledger: CompiledLedger
    pending: Pending
    edges: Edges
    keep_running: bool
    rewards: np.ndarray  # [B] written once each episode's places are freed


def playing_alone(form: Form) -> Any:
    """A helper that plays episodes by one form, for a kernel that `earnings` can call."""
    choose = chooser(by_kind([form.score]), by_kind([form.notice]))

    def play(alone: Alone) -> None:
        rule, horizon, memory, ledger, pending, edges, keep_running, rewards = alone
        for episode in range(len(rewards)):
            first, last = edges.first_arrival[episode], edges.first_arrival[episode + 1]
            for index in range(first, last):
                arrival = arrival_at(edges, index, index - first, horizon)
                _catch_up(pending, ledger, moment_of(edges, arrival))
                for item in arrival.item:
                    release(ledger.mode, ledger, item, arrival.time)
                edge = choose(RuleView(rule, episode, horizon, memory, ledger, arrival))
                if edge != NO_EDGE:
                    expect(pending, edges, index, arrival, edge, book(ledger, arrival, edge))
            is_last = episode + 1 == len(rewards)
            runs_on = keep_running and not is_last and edges.time[last] > edges.time[first]
            if not runs_on:
                _catch_up(pending, ledger, AFTER_ALL)
                rewards[episode] = ledger.totals[0]["reward"]
            if not is_last:
                items = edges.item[edges.first_edge[first] : edges.first_edge[last]]
                wipe(memory, ledger.uses, items, rule.forecast.runs > 0)
                if not runs_on:
                    clear(ledger, items)

    return helper(play)


@helper
def _catch_up(pending: Pending, ledger: CompiledLedger, moment: float) -> None:
    while is_due(pending, moment):
        happen(pending, ledger, moment)


def earnings(play: Callable[[Alone], None], rule: Rule, problem: Problem, edges: Edges, disposal: str) -> float:
    """The total reward of these episodes. Jobs run on only into an episode that begins later than their own."""
    mode = mode_of(problem, disposal)
    on_one_ledger = edges._replace(first_arrival=edges.first_arrival[[0, -1]]) if problem.keep_running else edges
    alone = Alone(
        rule=rule,
        horizon=float(problem.n_arrivals or 1),
        memory=Memory.empty(problem),
        ledger=empty_ledger(problem, mode, places_for(on_one_ledger, problem, mode) if mode.keeps else 0),
        pending=Pending.of(edges, problem, on_one_ledger.lengths.max()),
        edges=edges,
        keep_running=problem.keep_running,
        rewards=np.zeros(edges.n_episodes),
    )
    play(alone)
    return alone.rewards.sum()
