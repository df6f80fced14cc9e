"""The settings of training that follow from the data, unless they are given."""

from dataclasses import replace

from lomar.data.base import Dataset
from lomar.engines.base import Engine
from lomar.engines.tensor.engine import tensor_seconds
from lomar.errors import refuse
from lomar.settings import AUTO, TrainingSettings

LONG_EPISODE = 200  # arrivals; beyond it, one reward says too little about each decision
MOST_EPISODES, FEWEST_STEPS = 256, 30
MOST_STEPS, MOST_QUICK_STEPS = 400, 1000  # steps are quick on short episodes and the compiled engine
EDGES_IN_A_STEP = {True: 150_000, False: 1_500_000}  # with hindsight, and without
EDGES_IN_A_RUN = {True: 40_000_000, False: 160_000_000}
TENSOR_SECONDS = 1200  # for a run on long episodes, as estimated
USUAL_VALIDATION = 2500  # instances; a set of several times as many is played that much less often


def planned(settings: TrainingSettings, engine: Engine, dataset: Dataset, edges: float) -> TrainingSettings:
    """`settings` with nothing left at `auto`, for episodes of about this many `edges`."""
    problem = dataset.problem
    objective, arrivals = settings.objective, problem.n_arrivals or 1
    possible = not engine.dense and not objective.tail
    if objective.hindsight is True and not possible:
        refuse("objective.hindsight", "true", "false or auto with the tensor engine or with objective.tail")
    if objective.hindsight == AUTO:
        objective = replace(objective, hindsight=possible and arrivals > LONG_EPISODE)
    dense_and_long = engine.dense and arrivals > LONG_EPISODE

    batch_size = settings.batch_size
    if batch_size == AUTO:
        group = 2 * (1 if objective.hindsight else objective.rollouts)  # two instances, so that two cores have work
        size = arrivals * problem.n_items if dense_and_long else max(edges, 1)
        batch_size = min(MOST_EPISODES, group * max(1, int(EDGES_IN_A_STEP[objective.hindsight] / (group * size))))

    steps = settings.max_steps
    if steps == AUTO:
        affordable = EDGES_IN_A_RUN[objective.hindsight] / (batch_size * max(edges, 1))
        if dense_and_long:
            affordable = TENSOR_SECONDS / tensor_seconds(1, batch_size, arrivals, problem.n_items)
        most = MOST_QUICK_STEPS if not engine.dense and not objective.hindsight else MOST_STEPS
        steps = min(most, max(FEWEST_STEPS, int(affordable)))

    every = settings.validate_every
    if every == AUTO:
        every = min(25, max(5, steps // 16)) * max(1, dataset.val_size // USUAL_VALIDATION)
    return replace(settings, batch_size=batch_size, max_steps=steps, validate_every=every, objective=objective)
