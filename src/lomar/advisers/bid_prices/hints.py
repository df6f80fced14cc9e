"""How the default policy reads hints. They shift its starting surplus, and are its network's last two inputs."""

from typing import Any

import numpy as np

from lomar.advisers.bid_prices.statistics import Hinting
from lomar.advisers.state import PolicyView
from lomar.machine.formulas import clip
from lomar.machine.jit import formula, helper

HINT_FEATURES = ("hint", "best_hint")  # the edge's own, and the largest among the arrival's options
OF_HINTS = len(HINT_FEATURES)
FURTHEST = 3.0  # a scaled hint lies no further from 0


@formula
def scaled_hint(hinting: Hinting, hint: Any) -> Any:
    """-1 for a usual low hint, and 1 for a usual high one."""
    return clip((hint - hinting.centre) / hinting.spread, -FURTHEST, FURTHEST)


@helper
def add_hints(hinting: Hinting, view: PolicyView, rows: np.ndarray) -> None:
    """To rows that have all their other features."""
    hints = view.arrival.hint
    first = rows.shape[1] - OF_HINTS
    best = -FURTHEST
    for index, option in enumerate(view.options):
        hint = scaled_hint(hinting, hints[option["edge"]] if len(hints) else 0.0)
        rows[index, 0] += hinting.pull * hint
        rows[index, first] = hint
        best = best if option["full"] else max(best, hint)
    for index in range(len(view.options)):
        rows[index, first + 1] = best
