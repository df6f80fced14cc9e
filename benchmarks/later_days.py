"""Walking through the days of a log with a model that is refitted before each."""

from collections.abc import Iterator, Sequence

from lomar.data.tables import Table
from lomar.engines import choose_engine
from lomar.errors import InputError, whole
from lomar.evaluation.refitting import Lineup, refitted_for_day
from lomar.evaluation.scoring import Account, Scores
from lomar.matching import Instances, Promise
from lomar.model import Model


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
