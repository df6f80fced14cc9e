"""The optimum of an episode in each mode, or the bound that takes its place."""

import itertools
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from lomar.machine.flow import APART_FROM
from lomar.machine.progress import counted
from lomar.machine.threads import in_threads, thread_count
from lomar.matching import Bundles, Edges, Instances
from lomar.modes import mode_of
from lomar.modes.base import Mode
from lomar.modes.budget import BUDGETS
from lomar.modes.bundles import BUNDLES
from lomar.modes.packing import Packing, packing_bound
from lomar.modes.returning import RETURNING
from lomar.modes.schedule import Schedule, schedule_bound
from lomar.modes.solvers import MATCHING, Graph, bound, gurobi


class Hindsight(NamedTuple):
    """How an episode is solved once all of it is known."""

    graph: Callable[..., Any]  # from its edges, its capacities and any bundles
    solvers: Mapping[str, Any]  # of such a graph, by the setting `solver`


def hindsight_of(mode: Mode) -> Hindsight:
    others = {
        BUDGETS.name: Hindsight(_graph_of_kinds, {"auto": bound, "scipy": bound, "gurobi": None}),
        RETURNING.name: Hindsight(Schedule.of, {"auto": schedule_bound, "scipy": schedule_bound}),
        BUNDLES.name: Hindsight(_packing, {"auto": packing_bound, "scipy": packing_bound}),
    }
    return others.get(mode.name, Hindsight(Graph.of, MATCHING))


def optimum(instances: Instances, solver: str = "auto") -> np.ndarray:
    """The optimal reward of each instance, or the mode's bound on it.

    It knows every cancellation and every true duration, and need not serve a request that must be served.
    """
    edges = instances.edges.as_it_turned_out()
    hindsight = hindsight_of(mode_of(instances.problem))
    usual = instances.problem.numpy().capacity
    bundles = [own] if (own := instances.problem.bundles) else []
    with gurobi() if solver == "gurobi" else nullcontext(hindsight.solvers[solver]) as solve:

        def best(number: int) -> float:
            capacity = usual if instances.capacities is None else instances.capacities[number]
            graph = hindsight.graph(edges.episodes([number]), capacity, *bundles)
            return solve(graph) if graph.capacity.any() else 0.0

        together = thread_count() if solver != "gurobi" and len(edges.item) >= APART_FROM * len(instances) else 1
        groups = [range(len(instances))[first : first + together] for first in range(0, len(instances), together)]
        return np.array([value for group in counted("Finding OPT", groups) for value in in_threads(best, group)])


def _graph_of_kinds(episode: Edges, capacity: np.ndarray) -> Graph:
    kinds, copies = _kinds_of(episode)
    items, item = np.unique(kinds.item, return_inverse=True)
    return Graph(len(copies), capacity[items], kinds.arrival, item, kinds.weight, copies)


def _packing(episode: Edges, capacity: np.ndarray, bundles: Bundles) -> Packing:
    return Packing(capacity, bundles, *_kinds_of(episode))


def _kinds_of(episode: Edges) -> tuple[Edges, np.ndarray]:
    """Arrivals that are alike, as the queries for one keyword are, become one. Also return how many each stands for."""
    alike: dict[tuple[bytes, bytes], list[int]] = {}
    for arrival, own in enumerate(itertools.starmap(slice, itertools.pairwise(episode.first_edge.tolist()))):
        alike.setdefault((episode.item[own].tobytes(), episode.weight[own].tobytes()), []).append(arrival)
    first, copies = np.array([(arrivals[0], len(arrivals)) for arrivals in alike.values()]).T
    return episode.arrivals(first, [len(first)]), copies
