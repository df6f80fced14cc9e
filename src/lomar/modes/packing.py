"""With bundles the optimum is NP-hard. The linear programme, which may take a part of one, bounds it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lomar.matching import Bundles, Edges
from lomar.modes.programme import Programme, solved


class Packing(NamedTuple):
    """One episode."""

    capacity: np.ndarray  # [U]
    bundles: Bundles
    kinds: Edges  # of arrivals
    copies: np.ndarray  # [A] how many of each there are


def packing_bound(packing: Packing) -> float:
    capacity, bundles, kinds, copies = packing
    n_edges = len(kinds.item)
    if not n_edges:
        return 0.0
    sizes = sparse.csr_array((bundles.size, bundles.item, bundles.first), (len(bundles), len(capacity)))[kinds.item].T
    scale = 1 / sizes.max(axis=1).toarray().ravel().clip(1)
    once = sparse.csr_array((np.ones(n_edges), (kinds.arrival, np.arange(n_edges))), (len(copies), n_edges))
    rows = sparse.vstack([sparse.diags_array(scale) @ sizes, once]).tocsr()
    limits = np.append(capacity * scale, copies)
    return float(kinds.weight @ solved(Programme(kinds.weight, rows, limits, copies[kinds.arrival].astype(float))))
