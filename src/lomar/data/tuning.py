"""The numbers that tune how a log's days are judged, remembered and fitted to."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StubParams:
    """When a day seems to have been cut short.

    Attributes
    ----------
    arrivals
        It has fewer than this share of the usual arrivals.
    covered
        Or its arrivals, and the progress that their times span, are both below this share of a usual day's.
    lasting
        So many such days in a row are no stubs, but how the days now are.
    """

    arrivals: float = 0.25
    covered: float = 0.6
    lasting: int = 3


@dataclass(frozen=True)
class ChangeParams:
    """When a log has clearly changed.

    Attributes
    ----------
    false_alarm
        The chance that one summary of an ordinary newest day is taken for a change.
    most_changes
        No more are looked for.
    traffic_step, weight_step, item_step
        The least steps that matter, however sure they are, in the logarithm of a day's arrivals, of all its weights,
        and of the items' weights against each other.
    progress_step
        Likewise in the mean progress at which a day's arrivals come.
    busiest_items, most_cells
        The weights of so many items are followed, as long as days x items stays within `most_cells`.
    independent_items
        So many of them count as independent.
    """

    false_alarm: float = 0.001
    most_changes: int = 20
    traffic_step: float = 0.15
    weight_step: float = 0.05
    item_step: float = 0.08
    progress_step: float = 0.04
    busiest_items: int = 1000
    most_cells: int = 2_000_000
    independent_items: int = 3


@dataclass(frozen=True)
class LevelParams:
    """How the level of each item's weights is solved for.

    Attributes
    ----------
    most_rounds, tolerance
        The solver stops after so many rounds, or at this relative residual.
    least_noise
        The variance of a weight's logarithm is taken to be at least this.
    """

    most_rounds: int = 40
    tolerance: float = 1e-3
    least_noise: float = 1e-4


@dataclass(frozen=True)
class Window:
    """How many of a log's latest days are taken.

    Attributes
    ----------
    most_edges
        Those that hold this many edges,
    fewest_days
        but at least this many.
    """

    most_edges: int
    fewest_days: int

    def days(self, sizes: np.ndarray) -> int:
        """Of days that have these numbers of edges."""
        return max(self.fewest_days, int(sizes[::-1].cumsum().searchsorted(self.most_edges, "right")))


STUBS = StubParams()
CHANGES = ChangeParams()
LEVELS = LevelParams()
REFITTED = Window(most_edges=4_000_000, fewest_days=10)  # the days that a refit takes by default
REMEMBERED = Window(most_edges=2_000_000, fewest_days=4)  # those that a model keeps
