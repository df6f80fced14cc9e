"""Shifting the days of a log, and walking through them with a model that is refitted before each."""

from collections.abc import Iterator, Sequence

import numpy as np

from lomar.data.tables import Table
from lomar.engines import choose_engine
from lomar.errors import InputError, whole
from lomar.evaluation.refitting import Lineup, refitted_for_day
from lomar.evaluation.scoring import Account, Scores
from lomar.matching import Edges, Instances, Promise
from lomar.matching.shifts import Shift
from lomar.model import Model


def shift_timed(
    shift: Shift,
    edges: Edges,
    times: np.ndarray,
    w_max: np.ndarray,
    rng: np.random.Generator,
    capacities: np.ndarray | None = None,
) -> tuple[Edges, np.ndarray]:
    """Shift episodes whose arrivals have `times` [A], which count from 0 in each; also return the new times.

    It is the times that lean, and each episode's last stays.
    """
    if shift.lean != 1:
        last = times[edges.first_arrival[1:] - 1].repeat(edges.lengths)
        times = last * (times / np.where(last > 0, last, 1)) ** shift.lean
    edges, source = shift.applied(edges, times / (times.max() or 1), w_max, rng, capacities)
    return edges, times[source]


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
