"""The promise, an expert and a policy as the plain numbers that a kernel can take."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.switch import Terms
from lomar.experts.compiled import FORMS
from lomar.matching import Edges, Problem, Promise, with_tensors
from lomar.modes import mode_of
from lomar.policies import Policy
from lomar.policies.bid_prices.statistics import Statistics
from lomar.policies.network import Network
from lomar.policies.paper import Standard
from lomar.policies.state import Scale, State
from lomar.prices.rule import Rule, most_edges

NO_POLICY, BID_PRICES, PAPER, FOLLOWING = range(4)
KINDS = {Statistics: (BID_PRICES, "statistics"), Standard: (PAPER, "standard"), Rule: (FOLLOWING, "rule")}


class Adviser(NamedTuple):
    """A policy as plain numbers."""

    kind: int = NO_POLICY
    unit: float = 1.0
    sharpness: float = 1.0
    network: Network = Network(np.ones(1, np.int64), np.zeros(2, np.float32))
    statistics: Statistics = Statistics()  # of `BID_PRICES`
    standard: Standard = Standard()  # of `PAPER`
    rule: Rule = Rule()  # of `FOLLOWING`
    uncorrected: bool = False  # the network of `BID_PRICES` adds nothing, and nobody wants its other features

    @classmethod
    def of(cls, policy: Policy | None, problem: Problem, learning: bool = False) -> "Adviser":
        if policy is None:
            return cls()
        kind, field = KINDS[type(own := policy.compiled(with_tensors(problem)))]
        if kind == FOLLOWING:
            return cls(kind, rule=own)
        network = Network.of([parameter.detach().cpu().numpy() for parameter in policy.network.parameters()])
        uncorrected = kind == BID_PRICES and network.blank and not learning
        return cls(kind, float(policy.unit), policy.sharpness, network, uncorrected=uncorrected, **{field: own})


class Game(NamedTuple):
    """All that stays the same during an episode."""

    terms: Terms
    rule: Rule
    adviser: Adviser
    scale: Scale

    @classmethod
    def of(cls, problem: Problem, promise: Promise, rule: Rule, adviser: Adviser) -> "Game":
        terms = Terms(promise.rho, promise.slack, problem.numpy().w_max)
        return cls(terms, rule, adviser, Scale.of(problem, adviser.unit))


def state_maker(problem: Problem, promise: Promise, rule: Rule, edges: Edges | int) -> Callable[[], State]:
    """It gives empty states with space for any one of these episodes, or for this many matches of each item."""
    mode, places = mode_of(problem, promise.disposal), np.zeros(1)
    if mode.keeps or FORMS[rule.form].keeps:
        places = most_edges(edges, problem.n_items) if isinstance(edges, Edges) else places + edges
    return partial(State.empty, problem, mode, places)
