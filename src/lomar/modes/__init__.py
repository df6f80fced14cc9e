"""The ways in which an item fills. Each has a file with its ledger and hedge for the compiled engine.

`ledgers` has those of the tensor engine, and `optima` the best that can be earned in hindsight. Serving needs neither.
"""

from typing import TYPE_CHECKING

from lomar.errors import NO_DURATIONS, refuse
from lomar.machine.lazy import on_first_use
from lomar.matching import Problem
from lomar.modes.base import Mode
from lomar.modes.budget import BUDGETS
from lomar.modes.bundles import BUNDLES
from lomar.modes.free import FREE_DISPOSAL
from lomar.modes.none import NO_DISPOSAL
from lomar.modes.returning import RETURNING

if TYPE_CHECKING:
    from lomar.modes.optima import optimum

__getattr__ = on_first_use(__name__, {"optima": "optimum"})
MODES = {mode.name: mode for mode in (NO_DISPOSAL, FREE_DISPOSAL, BUDGETS, RETURNING, BUNDLES)}


def mode_of(problem: Problem, disposal: str = "none") -> Mode:
    """The items say what their capacities measure. Only where that leaves a choice does `disposal` count."""
    if problem.bundles is not None:
        if disposal not in ("none", BUNDLES.name):
            refuse("disposal", disposal, "none, as bundles go with neither free disposal nor budgets")
        return BUNDLES
    if problem.d_min is not None:
        if problem.budgets or disposal not in ("none", RETURNING.name):
            refuse("disposal", "budget" if problem.budgets else disposal, f"none, as places come back. {NO_DURATIONS}")
        return RETURNING
    return BUDGETS if problem.budgets else MODES[disposal]
