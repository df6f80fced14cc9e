"""The compiled form of any expert that has one."""

from collections.abc import Sequence

from lomar.errors import InputError
from lomar.machine.dispatch import by_kind
from lomar.matching import Problem
from lomar.matching.uses import has_bundles
from lomar.modes import mode_of
from lomar.modes.base import has_times
from lomar.rules.base import FittedExpert, Rule, chooser
from lomar.rules.best import FITTED_BASELINES, FittedBest
from lomar.rules.discounts import FittedPrimalDual, FittedRanking
from lomar.rules.greedy import FittedHeaviest, FittedRandomThreshold, FittedSkipGreedy, FittedThreshold
from lomar.rules.preference import FittedPreference

_OTHERS = FittedHeaviest, FittedSkipGreedy, FittedThreshold, FittedRandomThreshold, FittedRanking, FittedPrimalDual
_RULES: list[type[FittedExpert]] = [*FITTED_BASELINES.values(), *_OTHERS, FittedPreference]
FITTED_EXPERTS: list[type[FittedExpert]] = [*_RULES, FittedBest]
FORMS = list(dict.fromkeys(rule.form for rule in _RULES))


def _suits(form: int, records: set[type]) -> bool:
    return has_times(records) in FORMS[form].suits_timed and (FORMS[form].suits_bundles or not has_bundles(records))


expert_edge = chooser(by_kind([form.score for form in FORMS], _suits), by_kind([form.notice for form in FORMS], _suits))


def rule_of(expert: FittedExpert, problem: Problem, episodes: Sequence[int]) -> Rule:
    """For the episodes that have these ids."""
    expert.check(problem)
    mode = mode_of(problem)
    if mode.timed not in expert.form.suits_timed or (mode.bundled and not expert.form.suits_bundles):
        raise InputError(
            f"The expert {expert.class_name} was fitted for another mode, and cannot play with {mode.title}."
        )
    return expert.numbers(problem, episodes)._replace(form=FORMS.index(expert.form))
