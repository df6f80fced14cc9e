"""Planning the training from the data, and running Lightning's trainer. Every rank does the same."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import torch
from lightning_fabric.plugins.environments import ClusterEnvironment
from lightning_fabric.utilities.warnings import PossibleUserWarning
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger
from pytorch_lightning.strategies import DDPStrategy

from lomar.data.base import Dataset
from lomar.engines import Engine
from lomar.engines.tensor.engine import tensor_seconds
from lomar.errors import refuse
from lomar.evaluation.hardware import check_memory, for_training, use_threads
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.model import Model
from lomar.modes import mode_of
from lomar.policies import Policy
from lomar.settings import AUTO, Hardware, Settings, TrainingSettings
from lomar.training.bar import ProgressBar
from lomar.training.checkpoints import AtomicIO, Checkpoints
from lomar.training.datamodule import LONG_EPISODE, MatchingData
from lomar.training.module import Lomar
from lomar.training.start import Start
from lomar.training.temperature import Annealing

MOST_EPISODES, FEWEST_STEPS = 256, {True: 10, False: 30}  # with hindsight, and without
BOLD_BELOW = 80  # steps, which with hindsight means episodes so large that each gradient is nearly exact
MOST_STEPS, MOST_QUICK_STEPS = 400, 1000  # steps are quick on short episodes and the compiled engine
EDGES_IN_A_STEP = {True: 150_000, False: 1_500_000}  # likewise
EDGES_IN_A_RUN = {True: 40_000_000, False: 160_000_000}
TENSOR_SECONDS = 1200  # for a run on long episodes, as estimated
USUAL_VALIDATION = 2500  # instances; a set of several times as many is played that much less often


@dataclass(frozen=True)
class Fitting:
    settings: TrainingSettings  # with nothing left at auto
    hardware: Hardware
    trial: Trial
    start: Start
    model: Model  # with the policy as it starts
    module: Lomar
    annealing: Annealing

    @classmethod
    def of(cls, job: Settings) -> Self:
        """Build and check all that training needs, without writing anything."""
        promise, hardware = job.trial.promise, for_training(job.hardware)
        use_threads(hardware.threads, hardware.devices)
        annealing = job.training.temperature.build(Annealing)
        torch.manual_seed(job.training.seed)
        policy = job.training.policy.build(Policy)
        trial = Trial.to_train(job.trial, hardware, policy)
        dataset, engine, sample = trial.dataset, trial.engine, trial.sample()
        settings = planned(job.training, engine, dataset, len(sample.edges.item) / len(sample))
        steps, instances = settings.max_steps, settings.objective.instances_for(settings.batch_size)
        check_memory(dataset, engine, instances, -(-settings.batch_size // instances))
        if job.training.max_steps == AUTO:
            engine.check_time(steps, steps * settings.batch_size, dataset.n_arrivals, dataset.n_items)
        if not engine.dense:
            torch.set_num_threads(1)  # each of the engine's threads makes its own backward pass
        baselines = trial.baselines
        with phase("Fitting the policy's starting point"):
            start = Start(policy, trial)
        model = Model(
            dict(job.stored), dataset.problem, trial.expert, start.policy, dataset.digest, baselines, dataset.seen()
        )
        model = replace(model, days=dataset.remembered())
        module = Lomar(policy, trial.expert, promise, settings, engine)
        return cls(settings, hardware, trial, start, model, module, annealing)

    def describe(self) -> str:
        most = "at most " * self.settings.may_end_early
        length = f"Training takes {most}{self.settings.max_steps} steps of {self.settings.batch_size} episodes"
        return f"{self.trial.dataset.describe()}.\n{self.trial.engine.describe()}. {length}"

    def data(self) -> MatchingData:
        return MatchingData(self.trial.dataset, self.settings, self.trial.engine, self.module.promise.has_bank)

    def trainer(
        self, environment: ClusterEnvironment, callbacks: list[Callback], logger: Logger | None = None
    ) -> Trainer:
        hardware = self.hardware
        precision: Any = hardware.precision
        return Trainer(
            accelerator=hardware.accelerator,
            devices=hardware.devices,
            num_nodes=hardware.num_nodes,
            strategy=DDPStrategy(broadcast_buffers=False) if hardware.world_size > 1 else "auto",
            precision=precision,
            plugins=[environment, AtomicIO(self.trial.dataset)],
            max_steps=self.settings.max_steps,
            callbacks=[self.annealing, *callbacks],
            logger=logger or False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )

    def fit(self, folder: Path, environment: ClusterEnvironment, resuming: bool, logger: Logger | None = None) -> Model:
        """Train to the last step, and return the model that did best on validation data."""
        checkpoints, last = Checkpoints(folder, self.model), folder / "last.ckpt"
        shown = [ProgressBar()] if environment.global_rank() == 0 else []
        with quiet_lightning():
            trainer = self.trainer(environment, [*shown, checkpoints], logger)
            if resuming:
                # Set here, as the checkpoint leaves out the state of Lightning's loops.
                saved = AtomicIO(self.trial.dataset).load_checkpoint(last)
                steps = trainer.fit_loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step
                steps.total.completed = saved["global_step"]
                for row in saved["progress"]["history"] if logger else ():
                    logger.log_metrics(row, row["step"])  # type: ignore[union-attr]
            try:
                trainer.fit(self.module, datamodule=self.data(), ckpt_path=last if resuming else None)
            finally:
                checkpoints.release_signals()
        return checkpoints.best_model(self.module)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Drop Lightning's banners and tips, and warnings about choices that we made on purpose."""
    with ExitStack() as restore, warnings.catch_warnings():
        for logger in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric")):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*(LeafSpec|broadcast_buffers).*")
        yield


def planned(settings: TrainingSettings, engine: Engine, dataset: Dataset, edges: float) -> TrainingSettings:
    """`settings` with nothing left at `auto`, for episodes of about this many `edges`."""
    problem = dataset.problem
    objective, arrivals = settings.objective, problem.n_arrivals or 1
    possible = not (engine.dense or objective.tail or mode_of(problem).timed)
    if objective.hindsight is True and not possible:
        refuse("objective.hindsight", "true", "false or auto with the tensor engine, objective.tail or durations")
    if objective.hindsight == AUTO:
        objective = replace(objective, hindsight=possible and arrivals > LONG_EPISODE)
    dense_and_long = engine.dense and arrivals > LONG_EPISODE

    batch_size = settings.batch_size
    if batch_size == AUTO:
        group = 2 * (1 if objective.hindsight else objective.rollouts)  # two instances, so that two cores have work
        size = arrivals * problem.n_items if dense_and_long else max(edges, 1)
        batch_size = min(MOST_EPISODES, group * max(1, int(EDGES_IN_A_STEP[objective.hindsight] / (group * size))))

    steps, optimizer = settings.max_steps, settings.optimizer
    if steps == AUTO:
        affordable = EDGES_IN_A_RUN[objective.hindsight] / (batch_size * max(edges, 1))
        if dense_and_long:
            affordable = TENSOR_SECONDS / tensor_seconds(1, batch_size, arrivals, problem.n_items)
        most = MOST_QUICK_STEPS if not engine.dense and not objective.hindsight else MOST_STEPS
        steps = min(most, max(FEWEST_STEPS[objective.hindsight], int(affordable)))
        if objective.hindsight and steps < BOLD_BELOW:
            warmup = min(optimizer.warmup_steps, steps // 4)
            optimizer = replace(optimizer, lr=optimizer.lr * (BOLD_BELOW / steps) ** 0.5, warmup_steps=warmup)

    every = settings.validate_every
    if every == AUTO:
        every = min(25, max(5, steps // 16)) * max(1, dataset.val_size // USUAL_VALIDATION)
    settings = replace(settings, objective=objective, optimizer=optimizer)
    return replace(settings, batch_size=batch_size, max_steps=steps, validate_every=every)
