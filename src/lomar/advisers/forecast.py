"""What an item can still expect of an episode."""

from typing import Any

from lomar.machine.jit import formula

LOG_EDGES = (-4.0, 9.0)  # the span of ln(edges to come) that forecasts are tabulated for
PRIOR = 5.0  # how many arrivals, or edges, the pooled statistics count for beside an item's own


@formula
def pooled_outlook(edges: Any, total: Any, t: int, usual_rate: Any, usual_mean: Any) -> tuple[Any, Any]:
    """An item's edges for each arrival and their mean weight, from its `edges` so far and their `total` in units."""
    return (edges + PRIOR * usual_rate) / (t + PRIOR), (total + PRIOR * usual_mean) / (edges + PRIOR)
