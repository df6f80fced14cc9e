"""All that the compiled engine knows of one episode, and the options that an arrival gives the policy."""

from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.ledger import Ledger
from lomar.engines.compiled.switch import Hedge, clear_sum
from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival
from lomar.prices.memory import Memory, wipe

EDGE_SUMS = np.dtype([("number", "f8"), ("total", "f8"), ("squares", "f8")])
MATCH_SUMS = np.dtype([("number", "f8"), ("squares", "f8"), ("largest", "f8"), ("smallest", "f8")])
# An edge that the policy may advise. Training also lists those of full items, to learn what a place would have earned.
OPTION = np.dtype(
    [
        ("edge", "i4"),
        ("item", "i4"),
        ("weight", "f8"),
        ("gain", "f8"),
        ("margin", "f8"),  # if it is taken
        ("logit", "f4"),
        ("dearer", "f4"),  # the rise of the item's price, in units, if it had a place fewer
        ("cheaper", "f4"),  # its fall, if it had one more
        ("full", "?"),
    ],
    align=True,
)


class State(NamedTuple):
    ours: Ledger
    theirs: Ledger  # the expert's
    hedge: Hedge
    memory: Memory  # the expert's
    our_memory: Memory  # the policy's
    edges: np.ndarray  # [U] EDGE_SUMS: each item's past edges
    matches: np.ndarray  # [1] MATCH_SUMS: our positive gains

    @classmethod
    def empty(cls, disposal: str, capacity: np.ndarray, places: np.ndarray) -> "State":
        ours, theirs = (Ledger.empty(disposal, capacity, places) for _ in range(2))
        expert, policy = (Memory.empty(len(capacity)) for _ in range(2))
        edges, matches = np.zeros(len(capacity), EDGE_SUMS), np.zeros(1, MATCH_SUMS)
        return cls(ours, theirs, Hedge.empty(len(capacity)), expert, policy, edges, matches)


class Choice(NamedTuple):
    """What the policy decides on."""

    arrival: Arrival
    options: np.ndarray  # OPTION
    skip_margin: float
    expert_edge: int
    attention: float  # the scale of the features that follow the guard


@helper
def remember(state: State, arrival: Arrival, gain: float) -> None:
    for edge, item in enumerate(arrival.item):
        sums, weight = state.edges[item], arrival.weight[edge]
        sums["number"] += 1
        sums["total"] += weight
        sums["squares"] += weight * weight
    if gain > 0:
        sums = state.matches[0]
        sums["smallest"] = min(gain, sums["smallest"]) if sums["number"] else gain
        sums["largest"] = max(gain, sums["largest"])
        sums["number"] += 1
        sums["squares"] += gain * gain


@helper
def forget(state: State, items: np.ndarray, solved: bool) -> None:
    """Make the state empty again after an episode whose edges were to `items`."""
    wipe(state.memory, items, solved)
    wipe(state.our_memory, items, solved)
    for item in items:
        state.ours.used[item] = state.theirs.used[item] = 0
        state.hedge.terms[item] = 0.0
        sums = state.edges[item]
        sums["number"] = sums["total"] = sums["squares"] = 0.0
    for totals in (state.ours.totals[0], state.theirs.totals[0]):
        totals["reward"] = totals["used"] = 0.0
    matches = state.matches[0]
    matches["number"] = matches["squares"] = matches["largest"] = matches["smallest"] = 0.0
    clear_sum(state.hedge)
