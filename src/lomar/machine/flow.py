"""OR-Tools' min-cost flow. It holds the GIL, so a large one is solved by this file as a process of its own.

That process imports nothing of lomar's, and so starts at once.
"""

import contextlib
import pickle
import subprocess
import sys

import numpy as np

APART_FROM = 200_000  # arcs

Arcs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # tails, heads, limits and costs


def cheapest_flow(arcs: Arcs, supplies: np.ndarray) -> np.ndarray | str:
    """The flow on each arc; or the solver's status, if it found none."""
    if len(arcs[0]) >= APART_FROM:
        with contextlib.suppress(OSError, subprocess.CalledProcessError):  # such as in an embedded Python
            command = [sys.executable, "-P", __file__]
            problem = pickle.dumps((arcs, supplies))
            return pickle.loads(subprocess.run(command, input=problem, capture_output=True, check=True).stdout)
    return _solved(arcs, supplies)


def _solved(arcs: Arcs, supplies: np.ndarray) -> np.ndarray | str:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    flow = SimpleMinCostFlow()
    added = flow.add_arcs_with_capacity_and_unit_cost(*arcs)
    flow.set_nodes_supplies(np.arange(len(supplies)), supplies)
    return flow.flows(added) if (status := flow.solve()) == flow.OPTIMAL else str(status)


if __name__ == "__main__":
    pickle.dump(_solved(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
