"""A log's events on both ledgers of an episode, with what they do to the hedge and the shortfall."""

from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.state import State
from lomar.engines.compiled.hedging import Terms, update_hedge
from lomar.engines.compiled.switch import reassess
from lomar.machine.jit import helper
from lomar.matching import Edges, Problem
from lomar.modes.pending import AFTER_ALL, Pending, happen, is_due

Waiting = tuple[np.ndarray | None, np.ndarray | None]  # `Pending.waiting`, ours and the expert's


class Unfolding(NamedTuple):
    """It is no part of the `State`, so that no policy or expert can read it."""

    ours: Pending = Pending()
    theirs: Pending = Pending()
    settles: bool = True  # all that is pending happens when an episode ends; otherwise it is left for the next

    @classmethod
    def of(cls, edges: Edges, problem: Problem, waiting: Waiting = (None, None), settles: bool = True) -> "Unfolding":
        ours, theirs = (Pending.of(edges, problem, edges.lengths.max(), own) for own in waiting)
        return cls(ours, theirs, settles)


@helper
def unfold(terms: Terms, state: State, unfolding: Unfolding, moment: float) -> None:
    """Let all happen that is due by this moment."""
    for pending, ledger in ((unfolding.ours, state.ours), (unfolding.theirs, state.theirs)):
        while is_due(pending, moment):
            update_hedge(terms, state, happen(pending, ledger, moment))
            reassess(terms, state)


@helper
def settle(terms: Terms, state: State, unfolding: Unfolding, last_turn: Any) -> None:
    """At the end of an episode, so that its last turn shows the rewards that were kept."""
    if unfolding.settles and unfolding.ours.size[0] + unfolding.theirs.size[0]:
        unfold(terms, state, unfolding, AFTER_ALL)
        last_turn["reward"] = state.ours.totals[0]["reward"]
        last_turn["expert_reward"] = state.theirs.totals[0]["reward"]
        last_turn["shortfall"] = state.shortfall[0]
