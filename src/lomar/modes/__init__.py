"""The ways in which an item fills. Each has one file, with its ledger and hedge for both engines, and its optimum."""

from contextlib import nullcontext

import numpy as np

from lomar.errors import NO_DURATIONS, refuse
from lomar.machine.flow import APART_FROM
from lomar.machine.progress import counted
from lomar.machine.threads import in_threads, thread_count
from lomar.matching import Instances, Problem
from lomar.modes.base import Mode
from lomar.modes.budget import BUDGETS
from lomar.modes.free import FREE_DISPOSAL
from lomar.modes.none import NO_DISPOSAL
from lomar.modes.returning import RETURNING
from lomar.modes.solvers import gurobi

MODES = {mode.name: mode for mode in (NO_DISPOSAL, FREE_DISPOSAL, BUDGETS, RETURNING)}


def mode_of(problem: Problem, disposal: str = "none") -> Mode:
    """The items say what their capacities measure. Only where that leaves a choice does `disposal` count."""
    if problem.d_min is not None:
        if problem.budgets or disposal not in ("none", RETURNING.name):
            refuse("disposal", "budget" if problem.budgets else disposal, f"none, as places come back. {NO_DURATIONS}")
        return RETURNING
    return BUDGETS if problem.budgets else MODES[disposal]


def optimum(instances: Instances, solver: str = "auto") -> np.ndarray:
    """The optimal reward of each instance, or the mode's bound on it."""
    edges, mode, capacity = instances.edges, mode_of(instances.problem), instances.problem.numpy().capacity
    capacities = [capacity] * len(instances) if instances.capacities is None else instances.capacities
    with gurobi() if solver == "gurobi" else nullcontext(mode.solvers[solver]) as solve:

        def best(number: int) -> float:
            graph = mode.graph(edges.episodes([number]), capacities[number])
            return solve(graph) if graph.capacity.any() else 0.0

        together = thread_count() if solver != "gurobi" and len(edges.item) >= APART_FROM * len(instances) else 1
        groups = [range(len(instances))[first : first + together] for first in range(0, len(instances), together)]
        return np.array([value for group in counted("Finding OPT", groups) for value in in_threads(best, group)])
