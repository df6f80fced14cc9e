"""Building all that training needs, and running Lightning's trainer. Every rank does the same."""

import logging
import math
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

from lomar.evaluation.hardware import check_memory, for_training, use_threads
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.model import Model
from lomar.policies import Policy
from lomar.settings import AUTO, Hardware, Settings, TrainingSettings
from lomar.training.bar import ProgressBar
from lomar.training.checkpoints import AtomicIO, Checkpoints
from lomar.training.datamodule import MatchingData
from lomar.training.module import Lomar
from lomar.training.planning import planned
from lomar.training.start import Start
from lomar.training.temperature import Annealing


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
        promise = job.trial.promise
        hardware = for_training(job.hardware)
        use_threads(hardware.threads, hardware.devices)
        annealing = job.training.temperature.build(Annealing)
        torch.manual_seed(job.training.seed)
        policy = job.training.policy.build(Policy)
        trial = Trial.to_train(job.trial, hardware, policy)
        dataset = trial.dataset
        engine = trial.engine
        sample = trial.sample()
        settings = planned(job.training, engine, dataset, len(sample.edges.item) / len(sample))
        instances = settings.objective.instances_for(settings.batch_size)
        check_memory(dataset, engine, instances, rollouts=math.ceil(settings.batch_size / instances))
        if job.training.max_steps == AUTO:
            steps = settings.max_steps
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
        most = "at most " if self.settings.may_end_early else ""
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
        checkpoints = Checkpoints(folder, self.model)
        last = folder / "last.ckpt"
        shown = [ProgressBar()] if environment.global_rank() == 0 else []
        with quiet_lightning():
            trainer = self.trainer(environment, [*shown, checkpoints], logger)
            if resuming:
                # Set here, as the checkpoint leaves out the state of Lightning's loops.
                saved = AtomicIO(self.trial.dataset).load_checkpoint(last)
                steps = trainer.fit_loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step
                steps.total.completed = saved["global_step"]
                if logger:
                    for row in saved["progress"]["history"]:
                        logger.log_metrics(row, row["step"])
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
