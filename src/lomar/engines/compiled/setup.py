"""The promise, an expert and a policy as the plain numbers that a kernel can take."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lomar.advisers.fitted import Adviser
from lomar.advisers.state import Scale, State
from lomar.engines.compiled.hedging import Terms
from lomar.matching import Edges, Problem, Promise
from lomar.modes import mode_of
from lomar.modes.compiled import places_for
from lomar.rules.base import Rule
from lomar.rules.compiled import FORMS


class Setup(NamedTuple):
    """All that stays the same during an episode."""

    terms: Terms
    rule: Rule
    adviser: Adviser
    scale: Scale

    @classmethod
    def of(cls, problem: Problem, promise: Promise, rule: Rule, adviser: Adviser) -> "Setup":
        uses = problem.uses
        terms = Terms(promise.rho, promise.slack, uses.bounds["w_max"].copy() if uses else problem.w_max)
        return cls(terms, rule, adviser, Scale.of(problem, adviser.unit))


def state_maker(problem: Problem, promise: Promise, rule: Rule, edges: Edges | int) -> Callable[[], State]:
    """It gives empty states with space for any one of these episodes, or for this many matches of each item."""
    mode = mode_of(problem, promise.disposal)
    if not (mode.keeps or FORMS[rule.form].keeps):
        return partial(State.empty, problem, mode, 0)
    if isinstance(edges, Edges):
        return partial(State.empty, problem, mode, places_for(edges, problem, mode))
    return partial(State.empty, problem, mode, np.minimum(problem.capacity, edges).astype(np.int64))
