"""The problem of online matching: items, episodes, what a player observes, and the promise.

Shapes are written with B for episodes, T for arrivals and U for items. A move is the index of an item or, where
there are bundles, of one of those; or it is `SKIP`.

Names are imported on first use, so that reading a table does not wait for PyTorch.
"""

from typing import TYPE_CHECKING

from lomar.machine.lazy import on_first_use

if TYPE_CHECKING:
    from lomar.matching.arrival import NO_EDGE, SKIP, Arrival, arrival_at
    from lomar.matching.bundles import Bundles
    from lomar.matching.clock import Clock
    from lomar.matching.decision import ArrivalEdges, Decision
    from lomar.matching.edges import Edges, offsets, runs
    from lomar.matching.instances import Instances, SparseInstances
    from lomar.matching.observation import Contestant, Ledger, Observation, Verdict, best_move
    from lomar.matching.problem import Problem
    from lomar.matching.promise import Promise
    from lomar.matching.tensor_problem import TensorProblem, with_tensors

__getattr__ = on_first_use(
    __name__,
    {
        "arrival": "NO_EDGE SKIP Arrival arrival_at",
        "bundles": "Bundles",
        "clock": "Clock",
        "decision": "Decision ArrivalEdges",
        "edges": "Edges offsets runs",
        "instances": "Instances SparseInstances",
        "observation": "Contestant Ledger Observation Verdict best_move",
        "problem": "Problem",
        "promise": "Promise Switch",
        "tensor_problem": "TensorProblem with_tensors",
    },
)
