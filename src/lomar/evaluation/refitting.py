"""Fitting a policy, its expert and the baselines again: once, or before each day of a test."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lomar.data.latest import days_of, instances_of, latest_days
from lomar.data.tables import Table
from lomar.engines import choose_engine
from lomar.errors import InputError, whole
from lomar.evaluation.account import Account
from lomar.evaluation.scoring import Scores
from lomar.experts import Expert
from lomar.matching import Instances, Problem, Promise
from lomar.model import Model
from lomar.policies import Policy


@dataclass(frozen=True)
class Lineup:
    """Those who play a test."""

    policy: Policy | None
    expert: Expert
    baselines: Mapping[str, Expert] = field(default_factory=dict)

    def refitted(self, sample: Instances, disposal: str) -> "Lineup":
        """Copies, fitted to `sample`."""
        policy, expert = copy.deepcopy(self.policy), copy.deepcopy(self.expert)
        baselines = {name: copy.deepcopy(baseline) for name, baseline in self.baselines.items()}
        for rule in (expert, *baselines.values()):
            rule.refit(lambda: sample, disposal)
        if policy is not None:
            policy.refit(sample)
        return Lineup(policy, expert, baselines)

    def play(self, account: Account, instances: Instances) -> Scores:
        """Take over the account, with the bank that others left in it."""
        assert self.policy is not None
        account.policy, account.expert = self.policy, self.expert
        return account.play(instances)


def refitted(model: Model, sample: Instances) -> Model:
    """With the problem of `sample`, which has the model's items."""
    new = Lineup(model.policy, model.expert, model.baselines).refitted(sample, model.promise.disposal)
    assert new.policy is not None
    return replace(model, problem=sample.problem, policy=new.policy, expert=new.expert, baselines=dict(new.baselines))


def refitted_for_day(
    lineup: Lineup, problem: Problem, disposal: str, table: Table, day: int, number: int, seed: int
) -> tuple[Lineup, Instances]:
    """The lineup fitted to the days before `day`, if there are any; and that day, as test instance `number`."""
    if table.edges.sizes[:day].any():
        sample = latest_days(table, problem, end=day, seed=seed).sample
        lineup, problem = lineup.refitted(sample, disposal), sample.problem
    return lineup, instances_of(days_of(table, day, day + 1), problem, problem.clock, number)


def walk(model: Model, table: Table, days: Sequence[int]) -> Iterator[tuple[Lineup, Instances]]:
    """Each of the table's `days`, with the model's policy and expert refitted to the days before it."""
    if (aligned := table.with_items(model.problem.names)) is None:
        raise InputError(f"{table.path} has items that the model lacks.")
    lineup, trial = Lineup(model.adviser, model.expert), model.settings.trial
    for number, day in enumerate(days):
        day = whole("day", day, 0, table.edges.n_episodes - 1)
        yield refitted_for_day(lineup, model.problem, trial.disposal, aligned, day, number, trial.seed)


def score_walk(model: Model, table: Table, days: Sequence[int], promise: Promise | None = None) -> Scores:
    """How the `walk` goes under `promise`, by default the model's own promise. The bank is carried from day to day."""
    engine = choose_engine(model.engine, model.adviser, model.expert)
    account = Account(model.adviser, model.expert, promise or model.promise, engine)
    return Scores.joined(lineup.play(account, day) for lineup, day in walk(model, table, days))
