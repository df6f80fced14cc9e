"""What a policy may know on the compiled engine: the episode so far, and the options that an arrival gives it."""

from typing import NamedTuple

import numpy as np

from lomar.machine.jit import helper, zero
from lomar.matching import Arrival, Problem
from lomar.matching.uses import item_at, uses_of
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger, Mode
from lomar.modes.compiled import clear, empty_ledger
from lomar.modes.hedge import Hedge, forget_loose
from lomar.rules.base import Memory, wipe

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
    ours: CompiledLedger
    theirs: CompiledLedger  # the expert's
    hedge: Hedge
    memory: Memory  # the expert's
    our_memory: Memory  # the policy's
    edges: np.ndarray  # [K] EDGE_SUMS: each choice's past edges
    matches: np.ndarray  # [1] MATCH_SUMS: our positive gains
    shortfall: np.ndarray  # [1] by how much events have left the margin below 0

    @classmethod
    def empty(cls, problem: Problem, mode: Mode, places: np.ndarray | int) -> "State":
        ours, theirs = (empty_ledger(problem, mode, places) for _ in range(2))
        expert, policy = (Memory.empty(problem) for _ in range(2))
        edges = np.zeros(problem.n_choices, EDGE_SUMS)
        matches = np.zeros(1, MATCH_SUMS)
        hedge = Hedge.empty(problem.n_items, mode.timed)
        return cls(ours, theirs, hedge, expert, policy, edges, matches, np.zeros(1))


class Scale(NamedTuple):
    unit: float  # the mean edge weight in the training data
    horizon: float  # the arrivals to expect
    total_capacity: float
    money: bool  # as the mode has it

    @classmethod
    def of(cls, problem: Problem, unit: float) -> "Scale":
        return cls(unit, float(problem.n_arrivals or 1), float(problem.total_capacity), mode_of(problem).money)


class PolicyView(NamedTuple):
    """What the policy decides on."""

    arrival: Arrival
    options: np.ndarray  # OPTION
    skip_margin: float
    expert_edge: int
    attention: float  # the scale of the features that follow the guard
    for_hindsight: bool  # the options need `dearer` and `cheaper`


@helper
def remember(state: State, arrival: Arrival, gain: float) -> None:
    for edge, item in enumerate(arrival.item):
        sums = state.edges[item]
        weight = arrival.weight[edge]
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
def forget(state: State, choices: np.ndarray, solved: bool) -> None:
    """Make the state empty again after an episode whose edges were to `choices`."""
    uses = state.ours.uses
    wipe(state.memory, uses, choices, solved)
    wipe(state.our_memory, uses, choices, solved)
    clear(state.ours, choices)
    clear(state.theirs, choices)
    for choice in choices:
        zero(state.edges, choice, choice + 1)
        for use in uses_of(uses, choice):
            state.hedge.terms[item_at(uses, use)] = 0.0
    zero(state.matches, 0, 1)
    zero(state.hedge.total, 0, 1)
    forget_loose(state.hedge)
