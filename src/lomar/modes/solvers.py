"""Solving one episode in hindsight, as a b-matching or as a linear programme."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from lomar.errors import LomarError
from lomar.machine.flow import cheapest_flow
from lomar.matching.edges import Edges
from lomar.modes.programme import MAGNIFIED, WAY_OUT, Programme, is_feasible, solved

LARGEST_ASSIGNMENT = 10_000_000  # arrivals x places; beyond it a sparse linear programme is smaller
QUICKER_AS_ASSIGNMENT = 50_000  # arrivals x places; beyond it a flow is quicker


class Graph(NamedTuple):
    """One episode, with just the items that have an edge in it."""

    n_arrivals: int
    capacity: np.ndarray  # [U] int64, at most the item's edges; or budgets
    arrival: np.ndarray  # [E]
    item: np.ndarray  # [E]
    weight: np.ndarray  # [E]
    copies: np.ndarray | None = None  # with budgets, [arrivals] how many arrivals each stands for

    @classmethod
    def of(cls, episode: Edges, capacity: np.ndarray) -> "Graph":
        items, item, degrees = np.unique(episode.item, return_inverse=True, return_counts=True)
        places = np.minimum(capacity[items], degrees).astype(np.int64)
        return cls(len(episode.progress), places, episode.arrival, item, episode.weight)


def best_matching(weights: np.ndarray, capacity: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The arrivals and items of an optimal matching of weights [T, U]; no `capacity` means 1 for each item.

    Some of the pairs may weigh 0, and so be no edge.
    """
    if capacity is None:
        return linear_sum_assignment(weights, maximize=True)
    places = np.minimum(capacity, np.count_nonzero(weights, axis=0)).astype(np.int64)
    if len(weights) * places.sum() <= LARGEST_ASSIGNMENT:
        item_of_place = np.repeat(np.arange(len(places)), places)
        arrivals, taken = best_matching(weights[:, item_of_place])
        return arrivals, item_of_place[taken]
    arrivals, items = np.nonzero(weights)
    used = _simplex(Graph(len(weights), places, arrivals, items, weights[arrivals, items]))
    return arrivals[used], items[used]


def _quickest(graph: Graph) -> float:
    return (_scipy if graph.n_arrivals * graph.capacity.sum() <= QUICKER_AS_ASSIGNMENT else _flow)(graph)


def _scipy(graph: Graph) -> float:
    if graph.n_arrivals * graph.capacity.sum() > LARGEST_ASSIGNMENT:
        return graph.weight[_simplex(graph)].sum()
    weights = np.zeros((graph.n_arrivals, len(graph.capacity)))
    weights[graph.arrival, graph.item] = graph.weight
    return weights[best_matching(weights, graph.capacity)].sum()


def _programme(graph: Graph) -> Programme:
    """Eq. (1), with a variable for each edge. Without budgets, its corners are matchings."""
    if graph.copies is not None:
        return _budget_programme(graph, graph.copies)
    gains = graph.weight * (graph.capacity[graph.item] > 0)  # so that an absent item's weights do not set the scale
    ones = np.ones(len(gains))
    limits = np.append(np.ones(graph.n_arrivals), graph.capacity)
    return Programme(gains, _incidence(graph, ones, ones), limits, ones)


def _budget_programme(graph: Graph, copies: np.ndarray) -> Programme:
    """A variable is a share of the most that its edge could earn, and a row is a share of a budget or of an arrival.

    So no entry is above 1, and a small one matters little, however far apart the weights are.
    """
    budget = graph.capacity[graph.item]
    offered = graph.weight * copies[graph.arrival]
    most = np.minimum(offered, budget)
    rows = _incidence(graph, most / offered, most / np.where(budget > 0, budget, 1))
    return Programme(most, rows, np.ones(rows.shape[0]), np.ones(len(most)))


def _incidence(graph: Graph, of_arrival: np.ndarray, of_item: np.ndarray) -> sparse.csr_array:
    """[arrivals + U, E] what each edge uses of its two ends."""
    ends = np.append(graph.arrival, graph.n_arrivals + graph.item)
    edges = np.tile(np.arange(len(graph.item)), 2)
    shape = graph.n_arrivals + len(graph.capacity), len(graph.item)
    return sparse.csr_array((np.append(of_arrival, of_item), (ends, edges)), shape)


def _simplex(graph: Graph) -> np.ndarray:
    """[E] which edges are used."""
    return solved(_programme(graph), "highs-ds") > 0.5


def bound(graph: Graph) -> float:
    programme = _programme(graph)
    return programme.gains @ solved(programme, "highs-ipm")


def _flow(graph: Graph) -> float:
    """A min-cost flow in which each arrival sends one unit to a sink, through an item or straight there."""
    arrivals = np.arange(graph.n_arrivals)
    items = graph.n_arrivals + np.arange(len(graph.capacity))
    sink = items[-1] + 1
    n_edges = len(graph.item)
    tails = np.concatenate([graph.arrival, arrivals, items])
    heads = np.append(items[graph.item], np.full(sink, sink))
    limits = np.append(np.ones(n_edges + graph.n_arrivals, np.int64), graph.capacity)
    supplies = np.concatenate([np.ones_like(arrivals), np.zeros_like(items), [-graph.n_arrivals]])
    # The solver multiplies costs by the number of nodes, and adds them along paths, within 64 bits.
    for largest in (min(2**44, 2**57 // sink), 2**61 // sink**2):
        costs = np.append(-_whole_numbers(graph.weight, largest), np.zeros(sink, np.int64))
        if not isinstance(flow := cheapest_flow((tails, heads, limits, costs), supplies), str):
            return graph.weight[flow[:n_edges] > 0].sum()
    raise LomarError(f"OR-Tools could not find the optimum ({flow}). Use solver=scipy, which is slower.")


def _whole_numbers(weights: np.ndarray, largest: int) -> np.ndarray:
    """Weights with a few decimals scale exactly. Others are rounded to 1 / `largest` of the heaviest."""
    for decimals in range(10):
        scaled = weights * 10.0**decimals
        if scaled.max() <= largest and (np.abs(scaled - scaled.round()) <= 1e-15 * scaled).all():
            return scaled.round().astype(np.int64)
    return (weights / weights.max() * largest).round().astype(np.int64)


@contextmanager
def gurobi() -> Iterator[Callable[[Graph], float]]:
    way_out = "Use solver=auto or solver=scipy, which find the same optimum."
    try:
        import gurobipy
    except ImportError as error:
        raise LomarError(f"solver=gurobi needs gurobipy (the `gurobi` extra). {way_out}") from error

    def solve(graph: Graph) -> float:
        gains, rows, limits, *_ = programme = _programme(graph)
        with gurobipy.Model(env=env) as model:
            used = model.addMVar(len(gains), obj=-gains / gains.max())
            model.addMConstr(rows * MAGNIFIED, used, "<", limits * MAGNIFIED)
            model.optimize()
            if model.Status != gurobipy.GRB.OPTIMAL or not is_feasible(programme, np.asarray(used.X)):
                raise LomarError(f"solver=gurobi could not find the optimum (status {model.Status}). {WAY_OUT}")
            return float(gains @ (np.round(used.X) if graph.copies is None else used.X))

    try:
        with gurobipy.Env(empty=True) as env:
            for name, value in {"OutputFlag": 0, "Method": 1, "OptimalityTol": 1e-9}.items():
                env.setParam(name, value)
            env.start()
            yield solve
    except gurobipy.GurobiError as error:
        causes = {
            10009: "its licence is missing or has expired",
            10010: "its licence is too small for this size",
        }
        cause = causes.get(error.errno, str(error))
        raise LomarError(f"solver=gurobi failed: {cause}. {way_out}") from error


MATCHING = {"auto": _quickest, "ortools": _flow, "scipy": _scipy, "gurobi": None}  # Gurobi needs a session
