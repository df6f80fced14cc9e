"""The compiled form of any expert that has one."""

from torch import Tensor

from lomar.experts.base import Expert
from lomar.experts.discounts import Msvv, PrimalDual, Ranking
from lomar.experts.greedy import Greedy, Heaviest, SkipGreedy, Threshold
from lomar.experts.prices import Prices
from lomar.experts.rents import TimePrices
from lomar.experts.resolve import Resolve
from lomar.machine.jit import by_kind, helper
from lomar.matching import Problem, with_tensors
from lomar.prices.rule import Rule, chooser

FORMS = [
    Greedy.form,
    Heaviest.form,
    SkipGreedy.form,
    Threshold.form,
    Ranking.form,
    PrimalDual.form,
    Msvv.form,
    Prices.form,
    Resolve.form,
    TimePrices.form,
]

_score = by_kind([form.score for form in FORMS])
_notice = by_kind([form.notice for form in FORMS])
expert_edge = chooser(
    helper(lambda sight, item, weight, gain: _score(sight.rule.form, sight, item, weight, gain)),
    helper(lambda sight: _notice(sight.rule.form, sight)),
)


def rule_of(expert: Expert, problem: Problem, ids: Tensor) -> Rule:
    return expert.compiled(with_tensors(problem), ids)._replace(form=FORMS.index(expert.form))
