"""A typical item, which stands in for one that training never saw."""

from collections.abc import Sequence

import numpy as np


def typical_item(figures: Sequence[np.ndarray]) -> int:
    """The item whose `figures`, each [U], lie nearest their medians."""
    ranks = (figure.argsort(kind="stable").argsort() for figure in figures)
    return int(np.argmin(sum(np.abs(rank - (len(rank) - 1) / 2) for rank in ranks)))


def stand_ins(known: np.ndarray, *figures: np.ndarray) -> np.ndarray:
    """[U] each `known` item itself, and for the others a typical one of those."""
    items = np.arange(len(known))
    return np.where(known, items, items[known][typical_item([x[known] for x in figures])]) if known.any() else items
