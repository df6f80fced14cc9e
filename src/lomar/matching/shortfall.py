"""The shortfall: by how much events have left the margin below 0. Both engines work it out here."""

from lomar.machine.jit import formula
from lomar.matching.promise import ROUNDING


@formula
def shortfall_at(margin: float, owed: float) -> float:
    """`owed` is the largest of the sums that make up the margin, whose rounding is no shortfall."""
    return 0.0 if margin >= 0 or -margin < ROUNDING / 2 * abs(owed) else -margin
