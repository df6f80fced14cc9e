"""Figures that help to choose `carry` and `credit`. They come from validation episodes, if there are any."""

import bisect
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lomar.errors import InputError
from lomar.evaluation.metrics import ratios
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.matching import Instances, Promise

CARRIES = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)  # in mean episodes of the expert's
CREDITS = (0.0, *(2 ** (power / 4) for power in range(-28, 35)))  # likewise, each a fifth above the last
KEPT = 0.95  # of the gain over the expert


def bank_tables(trial: Trial) -> dict[str, list[dict[str, Any]]]:
    """What each carry gains and risks; and the smallest credit that keeps nearly all the gain at rho 1, if any does."""
    (policy, expert), promise, (data, instances) = trial.players, trial.settings.promise, _episodes(trial)
    assert policy is not None

    @cache
    def played(promise: Promise) -> Scores:
        return Account(policy, expert, promise, trial.engine).play(instances)

    with phase("Trying other values of carry and credit"):
        unguarded = played(replace(promise, rho=0.0))
        usual, best = float(unguarded.expert_reward.mean()), float(unguarded.reward.mean())
        common = {"validation": int(data == "validation"), "instances": len(instances)}
        carries = (
            sorted({promise.carry, *(_rounded(share * usual) for share in CARRIES[:: trial.stride**2])})
            if promise.rho
            else []
        )
        promises = [replace(promise, carry=carry) for carry in carries]
        tables = {"carry": [common | _carry_row(own, played(own)) for own in promises]}

        def share_kept(credit: float) -> float:
            return (played(Promise(1.0, 0.0, promise.disposal, credit, credit)).reward.mean() - usual) / (best - usual)

        credits = [_rounded(share * usual) for share in CREDITS[:: trial.stride**2]] if best > usual > 0 else []
        found = bisect.bisect_left(credits, True, key=lambda credit: bool(share_kept(credit) >= KEPT))
        smallest = credits[found : found + 1]
        tables["credit"] = [common | {"credit": credit, "kept": share_kept(credit)} for credit in smallest]
    return {name: rows for name, rows in tables.items() if rows}


def _episodes(trial: Trial) -> tuple[str, Instances]:
    dataset, most = trial.dataset, trial.engine.tried

    def first(size: int) -> range:
        return next(dataset.batches(range(min(size, most)), trial.engine.dense))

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
