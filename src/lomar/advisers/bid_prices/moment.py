"""The features that all options of an arrival share, where places come back or there are bundles."""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.bid_prices.compiled import put
from lomar.advisers.bid_prices.features import margins_of
from lomar.advisers.forecast import PRIOR
from lomar.advisers.state import PolicyView, Scale, State
from lomar.machine.jit import helper
from lomar.matching.arrival import NO_EDGE

SURPLUS, SURPLUS_GAP = 0, 2  # their places among an option's own features


class OfMoment(NamedTuple):
    progress: float
    log_options: float
    best_surplus: float
    total_room: float
    room_nearby: float
    traffic: float  # the arrivals so far against those expected by the clock
    guard_skip_margin: float
    guard_skip_margin_near: float
    guard_skip_margin_far: float
    guard_experts_total_room: float
    guard_expert_skips: float


class Moment(NamedTuple):
    progress: float
    unit: float  # today's
    best_surplus: float
    used_nearby: float  # the share of the places of the arrival's items


@helper
def finish_rows(scale: Scale, state: State, view: PolicyView, now: Moment, rows: np.ndarray, first: int) -> None:
    """Each row has its option's own features, up to `first`, but for the gap to the best surplus."""
    arrival = view.arrival
    rho = view.attention
    margin, near, far = margins_of(view.skip_margin / now.unit, rho)
    moment = OfMoment(
        progress=2 * min(now.progress, 2.0) - 1,
        log_options=math.log(len(view.options)),
        best_surplus=2 * now.best_surplus,
        total_room=2 - 4 * state.ours.totals[0]["used"] / scale.total_capacity,
        room_nearby=2 - 4 * now.used_nearby,
        traffic=2 * math.log((arrival.t + 1 + PRIOR) / (arrival.progress * scale.horizon + PRIOR)),
        guard_skip_margin=margin,
        guard_skip_margin_near=near,
        guard_skip_margin_far=far,
        guard_experts_total_room=rho * (2 - 2 * state.theirs.totals[0]["used"] / scale.total_capacity),
        guard_expert_skips=rho * (view.expert_edge == NO_EDGE),
    )
    for row in rows[: len(view.options)]:
        row[SURPLUS_GAP] = 2 * (row[SURPLUS] - now.best_surplus)
        put(row[first:], moment)


@helper
def tied_up(view: PolicyView, option: Any, unit: float) -> float:
    """The margin that the option would tie up in the hedge, as a feature."""
    margin = view.skip_margin + option["gain"] - option["margin"] if view.skip_margin > -math.inf else 0.0
    return view.attention * math.log(1 + min(max(margin / unit, 0.0), 1e3)) / 2
