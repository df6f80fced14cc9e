"""Who plays each test instance: the policy, expert and baselines, as trained or refitted before each day."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from lomar.data.episodic import Episodic
from lomar.data.latest import days_of, instances_of, latest_days
from lomar.data.tables import Table
from lomar.errors import InputError
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.experts import Expert
from lomar.machine.progress import counted
from lomar.matching import Instances, Problem
from lomar.model import Model
from lomar.policies import Policy

Round = tuple["Lineup", Instances]  # both as the engine takes them


@dataclass(frozen=True)
class Lineup:
    policy: Policy | None
    expert: Expert
    baselines: Mapping[str, Expert] = field(default_factory=dict)

    def refitted(self, sample: Instances, disposal: str) -> "Lineup":
        """Copies, fitted to `sample`."""
        policy = copy.deepcopy(self.policy)
        expert = copy.deepcopy(self.expert)
        baselines = {name: copy.deepcopy(baseline) for name, baseline in self.baselines.items()}
        for rule in (expert, *baselines.values()):
            rule.refit(lambda: sample, disposal)
        if policy is not None:
            policy.refit(sample)
        return Lineup(policy, expert, baselines)

    def play(self, account: Account, instances: Instances) -> Scores:
        """Take over the account, with the bank that others left in it."""
        account.policy = self.policy
        account.expert = self.expert
        return account.play(instances)


def refitted(model: Model, sample: Instances) -> Model:
    """With the problem of `sample`, which has the model's items."""
    new = Lineup(model.policy, model.expert, model.baselines).refitted(sample, model.promise.disposal)
    assert new.policy is not None
    problem = sample.problem.numpy()
    return replace(model, problem=problem, policy=new.policy, expert=new.expert, baselines=dict(new.baselines))


def refitted_for_day(
    lineup: Lineup, problem: Problem, disposal: str, table: Table, day: int, number: int, seed: int
) -> tuple[Lineup, Instances]:
    """The lineup fitted to the days before `day`, if there are any; and that day, as test instance `number`."""
    if table.edges.sizes[:day].any():
        sample = latest_days(table, problem, end=day, seed=seed).sample
        lineup = lineup.refitted(sample, disposal)
        problem = sample.problem
    return lineup, instances_of(days_of(table, day, day + 1), problem, problem.clock, number)


def rounds(trial: Trial, with_baselines: bool = False) -> Iterator[Round]:
    """In batches; or, in a test that refits, day by day."""
    baselines = trial.baselines if with_baselines else {}
    if not trial.settings.refit:
        return ((Lineup(*trial.players, baselines), instances) for instances in trial.test_batches())
    numbers = counted("Refitting and testing", range(trial.dataset.test_size))
    return (_refitted(trial, baselines, number) for number in numbers)


def round_of(trial: Trial, number: int) -> Round:
    """One test instance, without the baselines."""
    if trial.settings.refit:
        return _refitted(trial, {}, number)
    return Lineup(*trial.players), trial.engine.placed(trial.dataset.test([number]))


def history_of(trial: Trial) -> tuple[Table, list[int]]:
    """All the days of the trial's dataset, and which of them are tested. One that has no days is refused."""
    dataset = trial.dataset
    if not isinstance(dataset, Episodic) or dataset.pool or dataset.orders_of is not None:
        raise InputError(
            "refit=true needs days that follow each other, such as a log with an episode column, but the test "
            f"episodes of this dataset ({trial.settings.dataset.name}) are drawn at random: leave refit out."
        )
    return dataset.history()


def _refitted(trial: Trial, baselines: Mapping[str, Expert], number: int) -> Round:
    table, days = history_of(trial)
    settings = trial.settings
    adviser = trial.model.adviser if trial.model else None
    lineup = Lineup(adviser, trial.expert, baselines)
    lineup, day = refitted_for_day(
        lineup, trial.dataset.problem, settings.disposal, table, day=days[number], number=number, seed=settings.seed
    )
    policy = None if lineup.policy is None else trial.engine.ready(lineup.policy)
    return replace(lineup, policy=policy, expert=trial.engine.ready(lineup.expert)), trial.engine.placed(day)
