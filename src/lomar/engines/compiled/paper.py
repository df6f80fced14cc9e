"""The features of `PaperPolicy`."""

import numpy as np

from lomar.engines.compiled.bid_prices import Scale, put
from lomar.engines.compiled.jit import helper
from lomar.engines.compiled.state import Choice, State


@helper
def paper_features(scale: Scale, state: State, choice: Choice, rows: np.ndarray) -> None:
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
        of_option = (option["weight"] / unit, mean, variance, edges["number"] / past)
        put(rows[index], of_option)
        put(rows[index][len(of_option) :], of_arrival)
        option["dearer"] = option["cheaper"] = 0.0


@helper
def _moments(number: float, total: float, squares: float, unit: float) -> tuple[float, float]:
    mean = total / (max(number, 1.0) * unit)
    return mean, squares / (max(number, 1.0) * unit * unit) - mean * mean
