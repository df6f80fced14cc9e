"""The problem of online matching: items, episodes, the promise and the offline optimum.

Shapes are written with B for episodes, T for arrivals and U for items. A move is an item's index or `SKIP`.

Experts and policies also find here what the tensor engine hands them. Names are imported on first use, so that
reading a table does not wait for PyTorch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lomar.engines.tensor.ledger import LEDGERS, SKIP, Ledger, Observation, best_move
    from lomar.engines.tensor.switch import Verdict
    from lomar.matching.clock import Clock
    from lomar.matching.edges import Edges
    from lomar.matching.instances import Instances, SparseInstances
    from lomar.matching.problem import Problem
    from lomar.matching.promise import Promise

__all__ = [
    "LEDGERS",
    "SKIP",
    "Clock",
    "Edges",
    "Instances",
    "Ledger",
    "Observation",
    "Problem",
    "Promise",
    "SparseInstances",
    "Verdict",
    "best_move",
]
_HOMES = {
    "lomar.engines.tensor.ledger": ("LEDGERS", "SKIP", "Ledger", "Observation", "best_move"),
    "lomar.engines.tensor.switch": ("Verdict",),
    "lomar.matching.clock": ("Clock",),
    "lomar.matching.edges": ("Edges",),
    "lomar.matching.instances": ("Instances", "SparseInstances"),
    "lomar.matching.problem": ("Problem",),
    "lomar.matching.promise": ("Promise",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'lomar.matching' has no attribute {name!r}")
