"""The promise, an expert and a policy as the plain numbers that a kernel can take."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lomar.advisers.fitted import Adviser
from lomar.advisers.state import Scale, State
from lomar.engines.compiled.switch import Terms
from lomar.matching import Edges, Problem, Promise
from lomar.modes import mode_of
from lomar.rules.base import Rule, most_edges
from lomar.rules.compiled import FORMS


class Setup(NamedTuple):
    """All that stays the same during an episode."""

    terms: Terms
    rule: Rule
    adviser: Adviser
    scale: Scale

    @classmethod
    def of(cls, problem: Problem, promise: Promise, rule: Rule, adviser: Adviser) -> "Setup":
        terms = Terms(promise.rho, promise.slack, problem.w_max)
        return cls(terms, rule, adviser, Scale.of(problem, adviser.unit))


def state_maker(problem: Problem, promise: Promise, rule: Rule, edges: Edges | int) -> Callable[[], State]:
    """It gives empty states with space for any one of these episodes, or for this many matches of each item."""
    mode = mode_of(problem, promise.disposal)
    places = np.zeros(1)
    if mode.keeps or FORMS[rule.form].keeps:
        places = most_edges(edges, problem.n_items) if isinstance(edges, Edges) else places + edges
    return partial(State.empty, problem, mode, places)
