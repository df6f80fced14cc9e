"""The features of the paper's policy (appendix A.1.1) on the compiled engine."""

from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.state import PolicyView, Scale, State
from lomar.machine.formulas import at_least
from lomar.machine.jit import formula, helper


class Standard(NamedTuple):
    """A feature goes into the network as (its value - centre) * factor."""

    centre: np.ndarray = np.zeros(0)  # [F] float64
    factor: np.ndarray = np.zeros(0)
    fills_mean: bool = False  # on an item's first edge, its mean weight is that edge's rather than 0


N_FEATURES = 13
UNCHANGED = Standard(np.zeros(N_FEATURES), np.ones(N_FEATURES))


@helper
def paper_features(standard: Standard, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    unit = scale.unit
    t = view.arrival.t
    matches = state.matches[0]
    totals = state.ours.totals[0]
    reward = totals["reward"] / unit
    past = max(t, 1)
    mean, variance = moments(matches["number"], totals["reward"], matches["squares"], unit)
    of_arrival = (
        min((t + 1) / scale.horizon, 1.0),
        len(view.arrival.item) / len(state.ours.used),
        matches["largest"] / unit,
        matches["smallest"] / unit,
        mean,
        variance,
        totals["used"] / scale.total_capacity,
        (t - matches["number"]) / past,
        reward / scale.total_capacity,
    )
    for index, option in enumerate(view.options):
        edges = state.edges[option["item"]]
        mean, variance = moments(edges["number"], edges["total"], edges["squares"], unit)
        if standard.fills_mean and not edges["number"]:
            mean = option["weight"] / unit
        of_option = (option["weight"] / unit, mean, variance, edges["number"] / past)
        for place, value in enumerate(of_option + of_arrival):
            rows[index, place] = (value - standard.centre[place]) * standard.factor[place]
        option["dearer"] = option["cheaper"] = 0.0


@formula
def moments(number: Any, total: Any, squares: Any, unit: Any) -> tuple[Any, Any]:
    mean = total / (at_least(number, 1.0) * unit)
    return mean, squares / (at_least(number, 1.0) * unit * unit) - mean * mean
