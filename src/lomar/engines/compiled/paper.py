"""The features of `PaperPolicy`."""

from typing import NamedTuple

import numpy as np

from lomar.engines.compiled.bid_prices import Scale
from lomar.engines.compiled.state import Choice, State
from lomar.machine.jit import helper


class Standard(NamedTuple):
    """A feature goes into the network as (its value - centre) * factor."""

    centre: np.ndarray = np.zeros(0)  # [F] float64
    factor: np.ndarray = np.zeros(0)
    fills_mean: bool = False  # on an item's first edge, its mean weight is that edge's rather than 0


@helper
def paper_features(standard: Standard, scale: Scale, state: State, choice: Choice, rows: np.ndarray) -> None:
    unit, t, matches, totals = scale.unit, choice.arrival.t, state.matches[0], state.ours.totals[0]
    reward, past = totals["reward"] / unit, max(t, 1)
    mean, variance = _moments(matches["number"], totals["reward"], matches["squares"], unit)
    of_arrival = (
        min((t + 1) / scale.horizon, 1.0),
        len(choice.arrival.item) / len(state.ours.used),
        matches["largest"] / unit,
        matches["smallest"] / unit,
        mean,
        variance,
        totals["used"] / scale.total_capacity,
        (t - matches["number"]) / past,
        reward / scale.total_capacity,
    )
    for index, option in enumerate(choice.options):
        edges = state.edges[option["item"]]
        mean, variance = _moments(edges["number"], edges["total"], edges["squares"], unit)
        if standard.fills_mean and not edges["number"]:
            mean = option["weight"] / unit
        of_option = (option["weight"] / unit, mean, variance, edges["number"] / past)
        for place, value in enumerate(of_option + of_arrival):
            rows[index, place] = (value - standard.centre[place]) * standard.factor[place]
        option["dearer"] = option["cheaper"] = 0.0


@helper
def _moments(number: float, total: float, squares: float, unit: float) -> tuple[float, float]:
    mean = total / (max(number, 1.0) * unit)
    return mean, squares / (max(number, 1.0) * unit * unit) - mean * mean
