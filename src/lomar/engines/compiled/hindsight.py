"""The policy gradient for long episodes, where one reward says too little about each of ten thousand decisions.

The episode is walked backwards. For each item we keep what one place more, and one place fewer, would have changed
from there on; and for the guard, what one more unit of margin would have. A move is then worth its gain, less the place
that it uses, plus the margin that it earns. That is right to first order, and has the noise of a few arrivals rather
than of all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.state import State
from lomar.engines.compiled.gradient import Pulls, tabulate, write_pull
from lomar.engines.compiled.rollout import Trace
from lomar.engines.compiled.setup import Setup
from lomar.machine.jit import helper, kernel
from lomar.machine.prefetch import prefetch_rows
from lomar.modes.compiled import lasting_worth, worth_at_the_end

UNLIKELY = -7.0  # an option whose logit is this far below the best has no effect on what a place is worth
MOST_MARGIN_WORTH = 20.0
ROUNDING = 1e-9  # of sums of gains
PLACES = np.dtype(
    [
        ("one_more", "f8"),  # the worth of a place more than the item has free at this point of the walk
        ("last", "f8"),  # the worth of its last free place
        ("margin_worth", "f8"),  # of a unit of margin, when these two were last charged for the hedge
        ("tied_up", "f8"),  # where the hedge follows the gains, what a unit of gain costs through it from here on
        ("count", "f8"),  # our places in use; where the hedge follows the gains, the sum of ours
        ("expert_count", "f8"),
    ]
)


class Odds(NamedTuple):
    """Sums over some of a turn's advice, each with the weight exp(its logit - `top`)."""

    top: float
    total: float
    followed_worth: float
    overruled: float


@kernel
def pull_by_hindsight(setup: Setup, state: State, trace: Trace, kept: int, items: np.ndarray, pulls: Pulls) -> float:
    """For one episode, which ended in `state`; `items` [U] PLACES is space. Return the summed entropy of the advice."""
    _begin_at_the_end(state, trace.turns, items)
    last = kept
    margin_worth = 0.0
    entropy = 0.0
    for t in range(len(trace.turns) - 1, -1, -1):
        turn = trace.turns[t]
        first = last - turn["n_options"]
        options = trace.options[first:last]
        last = first
        if turn["cancelled"]:  # whatever we did came to nothing, and held no place for good
            continue
        prefetch_rows((items, setup.terms.w_max, state.ours.capacity), options["item"])
        advice = pulls.advice[: 1 + len(options)]
        fallback_worth = 0.0
        tabulate(turn, options, pulls.temperature, advice)
        for row, option in enumerate(options):
            _charge_hedge(setup, state, items, option["item"], margin_worth)
            at_stake = _place_at_stake(turn, option, items)
            lasting = lasting_worth(state.ours.mode, option["weight"], option["gain"], at_stake)
            advice[row + 1]["move_worth"] = lasting + (margin_worth - items[option["item"]]["tied_up"]) * option["gain"]
            if option["item"] == turn["fallback"]:
                fallback_worth = advice[row + 1]["move_worth"]
        for one in advice:
            one["worth"] = one["follow"] * one["move_worth"] + (1 - one["follow"]) * fallback_worth
        if turn["choice"]:
            entropy += write_pull(advice, 1 / setup.adviser.unit, pulls, first)

        # Step back over our move, the guard's test, and the expert's move.
        if turn["move"] >= 0:
            items[turn["move"]]["count"] -= 1 if state.ours.for_good else turn["gain"]
        if state.ours.for_good:
            _revalue_places(setup, state, turn, options, advice, fallback_worth, items)
        margin_worth += _blocked_worth(turn, options, advice, fallback_worth)
        margin_worth = min(max(margin_worth, 0.0), MOST_MARGIN_WORTH)
        if turn["expert_move"] >= 0:
            _charge_hedge(setup, state, items, turn["expert_move"], margin_worth)
            items[turn["expert_move"]]["expert_count"] -= 1 if state.ours.for_good else turn["expert_gain"]
    return entropy


@helper
def _begin_at_the_end(state: State, turns: np.ndarray, items: np.ndarray) -> None:
    for item, places in enumerate(items):
        places["one_more"] = places["last"] = worth_at_the_end(state.ours.mode, state.ours, item)
    for turn in turns:
        if turn["cancelled"]:
            continue
        if turn["move"] >= 0:
            items[turn["move"]]["count"] += 1 if state.ours.for_good else turn["gain"]
        if turn["expert_move"] >= 0:
            items[turn["expert_move"]]["expert_count"] += 1 if state.ours.for_good else turn["expert_gain"]


@helper
def _place_at_stake(turn: Any, option: Any, items: np.ndarray) -> float:
    """The worth of the place that the option would use. If it was used, that is one more than was left."""
    places = items[option["item"]]
    return places["one_more"] if option["full"] or option["item"] == turn["move"] else places["last"]


@helper
def _charge_hedge(setup: Setup, state: State, items: np.ndarray, item: int, margin_worth: float) -> None:
    """A place that we use before the expert does ties up margin until it catches up.

    With budgets it is what we have gained on the item beyond the expert that does so, and with free disposal nearly.
    """
    places = items[item]
    hedge = setup.terms.rho * setup.terms.w_max[item]
    rise = margin_worth - places["margin_worth"]
    lead = places["count"] - places["expert_count"]
    if not state.ours.for_good:
        places["tied_up"] += setup.terms.rho * rise * (lead > -ROUNDING)
    elif hedge < math.inf:
        places["one_more"] += hedge * rise * (lead > 0)
        places["last"] += hedge * rise * (lead >= 0)
    places["margin_worth"] = margin_worth


@helper
def _revalue_places(
    setup: Setup, state: State, turn: Any, options: np.ndarray, advice: np.ndarray, fallback: float, items: np.ndarray
) -> None:
    """Take this turn into the worth of each option's places.

    With a place more or fewer, the option is taken a little more or less often. Where that changes the move, the
    difference is settled here. Where it does not, the difference in room carries on to later turns.
    """
    every = _odds(advice, -1)
    sharpness = setup.adviser.sharpness
    for index, option in enumerate(options):
        item = option["item"]
        row = index + 1
        places = items[item]
        experts = item == turn["expert_move"]
        taken = item == turn["move"]
        raised = option["logit"] + sharpness * option["cheaper"]
        if not (experts or taken) and raised < every.top + UNLIKELY:
            continue
        own = advice[row]
        others = _odds_without(advice, row, every)
        worth, chance = _outcome(own, others, own["logit"], fallback, experts and not option["full"])
        if option["full"]:
            fallback_with_it = own["move_worth"] if experts else fallback
            places["one_more"] += _outcome(own, others, option["logit"], fallback_with_it, experts)[0] - worth
            continue
        worth_more, chance_more = _outcome(own, others, raised, fallback, experts)
        if places["count"] + 1 == state.ours.capacity[item]:
            worth_fewer, chance_fewer = _outcome(own, others, -math.inf, 0.0 if experts else fallback, False)
        else:
            lowered = option["logit"] - sharpness * option["dearer"]
            worth_fewer, chance_fewer = _outcome(own, others, lowered, fallback, experts)
        at_stake = _place_at_stake(turn, option, items)
        gap = places["last"] - places["one_more"]
        places["one_more"] = at_stake + worth_more - worth
        places["last"] = at_stake + worth - worth_fewer
        if taken:
            places["last"] += gap * min(chance_fewer / max(chance, 1e-30), 1.0)
        else:
            places["one_more"] -= gap * min((1 - chance_more) / max(1 - chance, 1e-30), 1.0)


@helper
def _odds(advice: np.ndarray, left_out: int) -> Odds:
    top = 0.0  # the skip's, which is never left out
    for row, one in enumerate(advice):
        top = top if row == left_out else max(top, one["logit"])
    odds = Odds(top, 0.0, 0.0, 0.0)
    for row, one in enumerate(advice):
        odds = odds if row == left_out else _adding(odds, one, math.exp(one["logit"] - top))
    return odds


@helper
def _odds_without(advice: np.ndarray, row: int, every: Odds) -> Odds:
    """Taking likely advice off the sums would leave only their rounding, so they are made anew for that."""
    own = advice[row]
    return _odds(advice, row) if own["chance"] > 0.5 else _adding(every, own, -own["chance"] * every.total)


@helper
def _adding(odds: Odds, one: Any, weight: float) -> Odds:
    followed = weight * one["follow"] * one["move_worth"]
    overruled = weight * (1 - one["follow"])
    return Odds(odds.top, odds.total + weight, odds.followed_worth + followed, odds.overruled + overruled)


@helper
def _outcome(own: Any, others: Odds, logit: float, fallback_worth: float, is_fallback: bool) -> tuple[float, float]:
    """The expected worth of the move, and the chance that it is that of `own` advice, if that had this logit."""
    lesser = math.exp(-abs(logit - others.top))
    weight, scale = (1.0, lesser) if logit > others.top else (lesser, 1.0)
    odds = _adding(
        Odds(0.0, scale * others.total, scale * others.followed_worth, scale * others.overruled), own, weight
    )
    chance = weight * own["follow"] + odds.overruled * is_fallback
    return (odds.followed_worth + odds.overruled * fallback_worth) / odds.total, chance / odds.total


@helper
def _blocked_worth(turn: Any, options: np.ndarray, advice: np.ndarray, fallback_worth: float) -> float:
    """What this turn gains from a unit of margin: advice gets through once the margin that it needs is there."""
    fallback_margin = turn["skip_margin"]
    fallback_follow = advice[0]["follow"]
    for row, option in enumerate(options):
        if option["item"] == turn["fallback"]:
            fallback_margin = option["margin"]
            fallback_follow = advice[row + 1]["follow"]
    worth = 0.0
    for row, one in enumerate(advice):
        needed = fallback_margin - (options[row - 1]["margin"] if row else turn["skip_margin"])
        if 0 < needed < math.inf:
            worth += one["chance"] * (fallback_follow - one["follow"]) * (one["move_worth"] - fallback_worth) / needed
    return worth
