"""The switching-aware policy gradient (Eq. 5), as far as the logits: the pull on each option of a trace.

Each advice is given a worth. An option's pull is then its chance times the amount by which its worth exceeds the mean.
Here the worth comes from the reward of the whole episode; `hindsight` has the estimate for long episodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.engines.compiled.rollout import Trace
from lomar.machine.jit import helper, kernel

# A row of the table in which a turn is worked out. Row 0 is the skip, and the options follow.
ADVICE = np.dtype([("logit", "f8"), ("chance", "f8"), ("follow", "f8"), ("move_worth", "f8"), ("worth", "f8")])


class Pulls(NamedTuple):
    temperature: float  # of the soft switch, in the weights' own unit; 0 is the hard one
    entropy_bonus: float
    advice: np.ndarray  # ADVICE, space for the widest turn
    pull: np.ndarray  # [options] float32, zeros to begin with


@kernel
def pull_by_returns(trace: Trace, advantage: np.ndarray, pulls: Pulls) -> float:
    """Eq. (5). `advantage` [turns] is that of each turn's episode, in units. Return the advice's summed entropy."""
    first = 0
    entropy = 0.0
    for index, turn in enumerate(trace.turns):
        options = trace.options[first : first + turn["n_options"]]
        if turn["choice"]:
            advice = pulls.advice[: 1 + len(options)]
            tabulate(turn, options, pulls.temperature, advice)
            # Eq. (4), corrected: a move comes about as advice that is followed or, if it is the fallback, as any
            # advice that is not.
            likelihood = 1e-30
            for row, one in enumerate(advice):
                followed = one["follow"] * (turn["move"] == (options[row - 1]["item"] if row else -1))
                one["worth"] = followed + (1 - one["follow"]) * (turn["move"] == turn["fallback"])
                likelihood += one["chance"] * one["worth"]
            entropy += write_pull(advice, advantage[index] / likelihood, pulls, first)
        first += len(options)
    return entropy


@helper
def tabulate(turn: Any, options: np.ndarray, temperature: float, advice: np.ndarray) -> None:
    """The chance of each advice, and the chance that the soft switch follows it."""
    top = 0.0
    advice[0]["logit"] = advice[0]["move_worth"] = 0.0
    advice[0]["follow"] = _follow_chance(turn["skip_margin"], temperature)
    for row, option in enumerate(options):
        advice[row + 1]["logit"] = -math.inf if option["full"] else option["logit"]
        advice[row + 1]["follow"] = _follow_chance(option["margin"], temperature)
        top = max(top, advice[row + 1]["logit"])
    total = 0.0
    for one in advice:
        one["chance"] = math.exp(one["logit"] - top)
        total += one["chance"]
    for one in advice:
        one["chance"] /= total


@helper
def _follow_chance(margin: float, temperature: float) -> float:
    return 1 / (1 + math.exp(-margin / temperature)) if temperature else 1.0 * (margin >= 0)


@helper
def write_pull(advice: np.ndarray, factor: float, pulls: Pulls, first: int) -> float:
    """Write the gradient of `factor` * the expected worth + the entropy bonus, and return the entropy."""
    mean = entropy = 0.0
    for one in advice:
        surprise = -math.log(one["chance"]) if one["chance"] > 0 else 0.0
        one["worth"] = factor * one["worth"] + pulls.entropy_bonus * surprise
        mean += one["chance"] * one["worth"]
        entropy += one["chance"] * surprise
    for row, one in enumerate(advice[1:]):
        pulls.pull[first + row] = one["chance"] * (one["worth"] - mean)
    return entropy
