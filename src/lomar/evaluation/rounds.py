"""A trial's test instances in order, each with those who play it."""

from collections.abc import Iterator
from dataclasses import replace

from lomar.data.episodic import Episodic
from lomar.data.tables import Table
from lomar.errors import InputError
from lomar.evaluation.refitting import Lineup, refitted_for_day
from lomar.evaluation.trial import Trial
from lomar.machine.progress import counted
from lomar.matching import Instances

Round = tuple[Lineup, Instances]  # both as the engine takes them


def rounds(trial: Trial, with_baselines: bool = False) -> Iterator[Round]:
    """In batches; or, in a test that refits, day by day."""
    baselines = trial.baselines if with_baselines else {}
    if not trial.settings.refit:
        return ((Lineup(*trial.players, baselines), instances) for instances in trial.test_batches())
    lineup = replace(_as_trained(trial), baselines=baselines)
    numbers = counted("Refitting and testing", range(trial.dataset.test_size))
    return (_refitted(trial, lineup, number) for number in numbers)


def round_of(trial: Trial, number: int) -> Round:
    """One test instance, without the baselines."""
    if trial.settings.refit:
        return _refitted(trial, _as_trained(trial), number)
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


def _as_trained(trial: Trial) -> Lineup:
    return Lineup(trial.model.adviser if trial.model else None, trial.expert)


def _refitted(trial: Trial, lineup: Lineup, number: int) -> Round:
    (table, days), settings = history_of(trial), trial.settings
    lineup, day = refitted_for_day(
        lineup, trial.dataset.problem, settings.disposal, table, days[number], number, settings.seed
    )
    policy = None if lineup.policy is None else trial.engine.ready(lineup.policy)
    return replace(lineup, policy=policy, expert=trial.engine.ready(lineup.expert)), trial.engine.placed(day)
