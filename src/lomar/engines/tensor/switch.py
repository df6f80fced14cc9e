"""The switching rule (Algorithms 1 and 3) for a batch. `Verdict.decide` then takes the advice, or overrules it."""

import math

import torch
from torch import Tensor

from lomar.matching import SKIP, Ledger, Observation, Promise, Verdict
from lomar.matching.fields import MUST
from lomar.modes.hedge import HUGE


def weigh(
    promise: Promise,
    seen: Observation,
    expert: Ledger,
    expert_move: Tensor,
    bank: Tensor | float = 0.0,
    shortfall: float = 0.0,
) -> Verdict:
    """margin = R + gain + slack - rho * (R_expert + hedge), with the expert's move already booked.

    The episode's `bank`, [B, 1] or one for all, adds to the slack. In a `shortfall`, advice need only do as well as the
    fallback, so all margins are raised by what the fallback's lacks.
    """
    reward = seen.ledger.reward.unsqueeze(1)
    skip = reward
    take = reward + seen.gains
    if promise.rho > 0:  # at rho = 0 even an infinite hedge costs nothing
        hedge, rise = seen.ledger.hedge(expert, seen.weights)
        reachable = (expert.reward + hedge).unsqueeze(1)
        skip = skip - promise.rho * reachable
        take = take - promise.rho * (reachable + rise)
    margins = torch.cat([skip, torch.where(seen.allowed, take, -math.inf)], 1) + (promise.slack + bank)
    fallback = torch.where(seen.can_play(expert_move), expert_move, SKIP)
    verdict = Verdict(margins, fallback, seen.must if MUST.name in seen.fields else None)
    if shortfall:
        relief = (-verdict.margin(fallback)).clamp(0, HUGE).unsqueeze(1) if promise.rho else shortfall
        verdict.margins = margins + relief
    return verdict
