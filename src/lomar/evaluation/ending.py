"""What a model would gain if its guard knew when episodes end."""

from typing import Any

import numpy as np

from lomar.data.base import Stream
from lomar.data.episodic import Episodic
from lomar.data.latest import instances_of
from lomar.data.usual_end import usual_end
from lomar.evaluation.scoring import Account
from lomar.evaluation.trial import Trial
from lomar.matching import Problem


def suggested_end(trial: Trial) -> dict[str, Any] | None:
    """A value for `dataset.until`, and the model's mean reward on validation days with it and without it.

    The test days have no part in it. None unless the log has a clear end, with which the model earns more.
    """
    dataset = trial.dataset
    promise = trial.settings.promise
    if not (isinstance(dataset, Episodic) and dataset.edges.timed and promise.rho):
        return None
    validation = dataset.parts[Stream.VALIDATION]
    if not (end := usual_end(dataset.table.days(np.append(dataset.parts[Stream.TRAIN], validation)), dataset.problem)):
        return None
    days = dataset.table.days(validation[: len(trial.held_out().validation.held_out)])

    def reward(problem: Problem) -> float:
        instances = trial.engine.placed(instances_of(days, problem, problem.clock, 0))
        return float(Account(*trial.players, promise, trial.engine).play(instances).reward.mean())

    figures = {"avg": reward(end.problem), "avg_without": reward(dataset.problem)}
    return {"until": end.until, **figures} if figures["avg"] > figures["avg_without"] > 0 else None
