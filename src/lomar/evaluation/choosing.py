"""Figures that help to choose `carry` and `credit`. They come from validation episodes, if there are any."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lomar.errors import InputError
from lomar.evaluation.metrics import ratios
from lomar.evaluation.outcomes import Rows
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.matching import Instances, Promise


@dataclass(frozen=True)
class BankSearchParams:
    """The values of `carry` and `credit` that a report tries, as multiples of the expert's mean reward in an episode.

    Attributes
    ----------
    carries
        Each gets a row.
    credits
        They are searched by bisection. Each is a fifth above the last.
    gain_kept
        The credit that is looked for is the smallest that keeps this share of the unguarded gain over the expert.
    """

    carries: tuple[float, ...] = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
    credits: tuple[float, ...] = (0.0, *(2 ** (power / 4) for power in range(-28, 35)))
    gain_kept: float = 0.95


BANK_SEARCH = BankSearchParams()


def bank_tables(trial: Trial) -> dict[str, Rows]:
    """What each carry gains and risks; and the smallest credit that keeps nearly all the gain at rho 1, if any does."""
    policy, expert = trial.players
    assert policy is not None
    promise = trial.settings.promise
    split, instances = _episodes(trial)
    common = {"validation": int(split == "validation"), "instances": len(instances)}

    @cache
    def played(promise: Promise) -> Scores:
        return Account(policy, expert, promise, trial.engine).play(instances)

    tables: dict[str, Rows] = {}
    with phase("Trying other values of carry and credit"):
        unguarded = played(replace(promise, rho=0.0))
        expert_reward = float(unguarded.expert_reward.mean())
        unguarded_gain = float(unguarded.reward.mean()) - expert_reward

        def amounts(multiples: Sequence[float]) -> list[float]:
            return [_rounded(multiple * expert_reward) for multiple in multiples[:: trial.stride**2]]

        def share_kept(credit: float) -> float:
            never_behind = Promise(rho=1.0, slack=0.0, disposal=promise.disposal, carry=credit, credit=credit)
            return (played(never_behind).reward.mean() - expert_reward) / unguarded_gain

        if promise.rho:
            carries = sorted({promise.carry, *amounts(BANK_SEARCH.carries)})
            promises = [replace(promise, carry=carry) for carry in carries]
            tables["carry"] = [common | _carry_row(own, played(own)) for own in promises]
        if expert_reward > 0 and unguarded_gain > 0:
            credits = amounts(BANK_SEARCH.credits)
            first = bisect.bisect_left(credits, True, key=lambda own: bool(share_kept(own) >= BANK_SEARCH.gain_kept))
            if first < len(credits):
                tables["credit"] = [common | {"credit": credits[first], "kept": share_kept(credits[first])}]
    return tables


def _episodes(trial: Trial) -> tuple[str, Instances]:
    dataset = trial.dataset

    def first(size: int) -> range:
        return next(dataset.batches(range(min(size, trial.engine.tried)), trial.engine.dense))

    try:
        return "validation", trial.engine.placed(dataset.validation(first(dataset.val_size)))
    except InputError:
        return "test", trial.engine.placed(dataset.test(first(dataset.test_size)))


def _carry_row(promise: Promise, scores: Scores) -> dict[str, float]:
    return {
        "carry": promise.carry,
        "avg": float(scores.reward.mean()),
        "at_risk": promise.slack + max(promise.carry, promise.credit),
        "largest_shortfall": float(np.max(promise.rho * scores.expert_reward - scores.reward, initial=0)),
        "worst_vs_expert": float(ratios(scores.reward, scores.expert_reward).min()),
    }


def _rounded(amount: float) -> float:
    return float(f"{amount:.3g}")
