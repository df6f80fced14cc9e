"""How high each item's weights lie on some days, and by what factor they have moved since others.

An edge's ln weight is taken to be its item's level, plus a part that all edges of its arrival share, plus noise. The
shared part, such as a fare, is often the largest. Items that meet on an arrival can be compared without it, so a few
days tell their levels far better than the mean weights would.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from lomar.data.tuning import LEVELS
from lomar.matching import Edges


class Levels(NamedTuple):
    """On a log scale."""

    overall: float  # the mean of all edges; NaN if there are none
    level: np.ndarray  # [U]
    precision: np.ndarray  # [U] one over the variance of each level against the others'; 0 without an edge


def item_levels(edges: Edges, n_items: int) -> Levels:
    """By generalised least squares."""
    count = np.bincount(edges.item, minlength=n_items)
    if not len(edges.item):
        return Levels(np.nan, np.zeros(n_items), np.zeros(n_items))
    logs = np.log(edges.weight)
    arrival = edges.arrival
    degrees = edges.degrees
    means = np.bincount(edges.item, logs, n_items) / count.clip(1)
    deviations = logs - means[edges.item]
    shared, noise = _variances(deviations, arrival, degrees, int(np.count_nonzero(count)))
    revealed = (shared / (noise + degrees * shared))[arrival]  # the share of an arrival's sum that is its shared part

    def summed_by_item(values: np.ndarray) -> np.ndarray:
        return np.bincount(edges.item, values - revealed * np.bincount(arrival, values)[arrival], n_items)

    information = np.bincount(edges.item, 1 - revealed, n_items)
    system = LinearOperator((n_items, n_items), lambda level: summed_by_item(level[edges.item]), dtype=float)
    scaling = LinearOperator((n_items, n_items), lambda sums: sums / np.where(count, information, 1), dtype=float)
    correction, _ = cg(system, summed_by_item(deviations), rtol=LEVELS.tolerance, maxiter=LEVELS.most_rounds, M=scaling)
    return Levels(float(logs.mean()), means + correction, information / noise)


def weight_factors(old: Levels, new: Levels) -> np.ndarray:
    """[U] Each item's own factor is shrunk to the overall one, by as much as chance could account for it."""
    if np.isnan(old.overall + new.overall):
        return np.ones(len(old.level))
    if not (both := (old.precision > 0) & (new.precision > 0)).any():
        return np.full(len(both), np.exp(new.overall - old.overall))
    precision = both * old.precision * new.precision / np.where(both, old.precision + new.precision, 1)
    step = new.level - old.level
    overall = np.average(step, weights=precision)
    between = max(0.0, ((precision * (step - overall) ** 2).sum() - both.sum()) / precision.sum())
    trust = between * precision / (between * precision + 1)
    return np.exp(overall + trust * (step - overall))


def _variances(deviations: np.ndarray, arrival: np.ndarray, degrees: np.ndarray, n_levels: int) -> tuple[float, float]:
    """Of the part that an arrival's edges share, and of the rest."""
    squares = np.square(deviations).sum()
    sums = np.bincount(arrival, deviations, len(degrees))
    total = squares / max(len(deviations) - n_levels, 1)
    others = (degrees - 1).clip(0).sum()
    within = squares - (sums**2 / degrees.clip(1)).sum()
    noise = max(min(within / max(others - n_levels, 1), total) if others > n_levels else total, LEVELS.least_noise)
    return max(total - noise, 0.0), noise
