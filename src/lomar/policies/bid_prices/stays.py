"""Items that come during the day and leave again, such as couriers on shifts: how long one usually stays.

Nothing tells the policy when an item will leave. But one that has been there long will soon be gone, and its free
places with it.
"""

import numpy as np

from lomar.advisers.bid_prices.statistics import Stay
from lomar.matching import Instances
from lomar.policies.bid_prices.parameters import STAYS
from lomar.prices.tuning import capacities_of


def usual_stay(sample: Instances) -> Stay | None:
    """None if the items are there from the start of the day."""
    n_items = sample.problem.n_items
    sizes = sample.edges.sizes
    days = np.arange(len(sizes))[-1 - sizes[::-1].cumsum().searchsorted(STAYS.edges) :]
    edges = sample.edges.episodes(days)
    counted = (edges.position + 1) / edges.lengths.repeat(edges.lengths)
    progress = np.where(np.isnan(edges.progress), counted, edges.progress).repeat(edges.degrees)
    keys = days.repeat(edges.sizes) * n_items + edges.item
    cells, first, counts = np.unique(keys, return_index=True, return_counts=True)
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    told = counts >= STAYS.fewest_edges
    if not told.any() or np.mean(counted.repeat(edges.degrees)[first] - 1 / (counts + 1), where=told) < STAYS.late:
        return None

    capacities = capacities_of(sample)
    day, item = np.divmod(cells[told], n_items)
    places = capacities[day % len(capacities), item]
    spans = (progress[last] - progress[first])[told]
    slope = np.mean((places - places.mean()) * spans) / max(places.var(), 1e-12)
    slope = np.clip(slope, 0.0, max(spans.mean() - STAYS.shortest, 0.0) / max(places.mean(), 1e-12))
    return Stay(float(max(spans.mean() - slope * places.mean(), STAYS.shortest)), float(slope))
