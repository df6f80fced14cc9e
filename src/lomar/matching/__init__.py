"""Instances, the two ledgers, the switching rule and the offline optimum.

Shapes are written with B for episodes, T for arrivals and U for items. A move is an item's index or `SKIP`.
"""

from lomar.matching.clock import Clock
from lomar.matching.edges import Edges
from lomar.matching.instances import Instances, SparseInstances
from lomar.matching.ledger import LEDGERS, SKIP, Ledger, Observation, best_move
from lomar.matching.problem import Problem
from lomar.matching.switch import Switch, Verdict

__all__ = [
    "LEDGERS",
    "SKIP",
    "Clock",
    "Edges",
    "Instances",
    "Ledger",
    "Observation",
    "Problem",
    "SparseInstances",
    "Switch",
    "Verdict",
    "best_move",
]
