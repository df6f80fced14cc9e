"""The problem of online matching: items, episodes, what a player observes, and the promise.

Shapes are written with B for episodes, T for arrivals and U for items. A move is an item's index or `SKIP`.

Names are imported on first use, so that reading a table does not wait for PyTorch.
"""

from typing import TYPE_CHECKING

from lomar.machine.lazy import on_first_use

if TYPE_CHECKING:
    from lomar.matching.clock import Clock as Clock
    from lomar.matching.edges import Edges as Edges
    from lomar.matching.instances import Instances as Instances
    from lomar.matching.instances import SparseInstances as SparseInstances
    from lomar.matching.observation import SKIP as SKIP
    from lomar.matching.observation import Ledger as Ledger
    from lomar.matching.observation import Observation as Observation
    from lomar.matching.observation import Verdict as Verdict
    from lomar.matching.observation import best_move as best_move
    from lomar.matching.problem import Problem as Problem
    from lomar.matching.promise import Promise as Promise

__getattr__ = on_first_use(
    __name__,
    {
        "clock": "Clock",
        "edges": "Edges",
        "instances": "Instances SparseInstances",
        "observation": "SKIP Ledger Observation Verdict best_move",
        "problem": "Problem",
        "promise": "Promise Switch",
    },
)
