"""The built-in experts. Each gives every edge a score, and takes the largest that is positive."""

import math
from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.ledger import Ledger, can_take, gain_of, kept_weight
from lomar.machine.jit import helper
from lomar.matching.arrival import NO_EDGE, Arrival
from lomar.prices.memory import Memory
from lomar.prices.resolving import DEAREST_MONEY, Forecast, resolve
from lomar.prices.today import Usual, read_arrival

GREEDY, HEAVIEST, THRESHOLD, RANKING, PRIMAL_DUAL, PRICES, MSVV, RESOLVE = range(8)


class Rule(NamedTuple):
    """An expert as plain numbers. Each kind reads only its own fields."""

    kind: int
    watched: int = 0  # arrivals that are skipped first
    draws: np.ndarray = np.zeros((0, 0))  # [B, 1] THRESHOLD's least weight; [B, U] RANKING's discounts
    prices: np.ndarray = np.zeros(0)  # [U] at the start of an episode
    steps: np.ndarray = np.zeros(0)  # [U] the rise of a price for a place used ahead of time; 0 for fixed prices
    usual: Usual = Usual()
    forecast: Forecast = Forecast()
    discount: float = 1.0  # on the prices that RESOLVE finds


@helper
def expert_edge(rule: Rule, episode: int, memory: Memory, ledger: Ledger, arrival: Arrival, horizon: float) -> int:
    """The edge that the expert takes, or `NO_EDGE`. Ties go to the lowest item."""
    best, best_score = NO_EDGE, 0.0
    if arrival.t < rule.watched:
        return best
    if rule.kind == RESOLVE:
        read_arrival(rule.usual, memory.today, arrival, horizon)
        resolve(rule.forecast, rule.prices, rule.steps, memory.solving, memory.today, ledger, arrival.t)
    for edge in range(len(arrival.item)):
        item = arrival.item[edge]
        price = _descend(rule, memory.descent, ledger, item, arrival.progress) if rule.kind == PRICES else 0.0
        if can_take(ledger, item):
            price = _resolved(rule, memory, ledger, item) if rule.kind == RESOLVE else price
            score = _score(rule, episode, ledger, item, arrival.weight[edge], price)
            if score > best_score:
                best, best_score = edge, score
    return best


@helper
def _score(rule: Rule, episode: int, ledger: Ledger, item: int, weight: float, price: float) -> float:
    gain = gain_of(ledger, item, weight)
    if rule.kind == HEAVIEST:
        return weight
    if rule.kind == THRESHOLD:
        return gain if weight >= rule.draws[episode, 0] else 0.0
    if rule.kind == RANKING:
        return gain * rule.draws[episode, item]
    if rule.kind == PRIMAL_DUAL:
        return weight - _exponential_average(ledger, item)
    if rule.kind == MSVV:
        return gain * (1 - math.exp(ledger.used[item] / ledger.capacity[item] - 1))
    return gain * (1 - min(price, DEAREST_MONEY)) if ledger.budgets else min(gain, weight - price)


@helper
def _descend(rule: Rule, memory: np.ndarray, ledger: Ledger, item: int, progress: float) -> float:
    """The item's price, after a step for all that it has used and all that has passed since it was last seen."""
    last, progress = memory[item], min(progress, 1.0)
    ahead = ledger.used[item] - last["count"] - ledger.capacity[item] * (progress - last["progress"])
    last["shift"] = max(last["shift"] + rule.steps[item] * ahead, -rule.prices[item])
    last["progress"], last["count"] = progress, ledger.used[item]
    return rule.prices[item] + last["shift"]


@helper
def _resolved(rule: Rule, memory: Memory, ledger: Ledger, item: int) -> float:
    price, today = rule.discount * (rule.prices[item] + memory.solving[item]["shift"]), memory.today
    return price if ledger.budgets else price * (math.exp(today.day[0]["log_level"]) * (1 + today.items[item]["rise"]))


@helper
def _exponential_average(ledger: Ledger, item: int) -> float:
    """Feldman et al.'s price: a mean of the item's top weights in which the lighter ones count for more."""
    capacity = ledger.capacity[item]
    growth, total = 1 + 1 / capacity, 0.0
    for rank in range(int(ledger.used[item]) - 1, -1, -1):
        total = total * growth + kept_weight(ledger, item, rank)
    return total / (capacity * (math.pow(growth, capacity) - 1))
