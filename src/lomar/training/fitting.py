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
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.callbacks import ProgressBar as LightningsBar
from pytorch_lightning.loggers.logger import DummyLogger, Logger
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from lomar.errors import InputError
from lomar.evaluation.hardware import check_memory, for_training, use_threads
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.model import Model
from lomar.objectives import Reinforce
from lomar.settings import AUTO, Hardware, Settings, TrainingSettings
from lomar.training import arguments
from lomar.training.bar import ProgressBar
from lomar.training.checkpoints import AtomicIO, Checkpoints, best_model
from lomar.training.contract import check_precision
from lomar.training.datamodule import MatchingData
from lomar.training.module import Lomar
from lomar.training.optimizing import optimizers_of
from lomar.training.planning import planned
from lomar.training.probes import probe
from lomar.training.ranks import LocalRank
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

    @classmethod
    def of(cls, job: Settings) -> Self:
        """Build and check all that training needs, without writing anything."""
        hardware = for_training(job.hardware)
        use_threads(hardware.threads, hardware.devices)
        module = _module_of(job)
        policy = module.policy
        trial = Trial.to_train(job.trial, hardware, policy)
        if not job.resume:
            check_precision(hardware.precision, trial.engine)
        reinforce = type(module.objective) is Reinforce
        settings = _plan(job.training, trial, reinforce)
        if not trial.engine.dense:
            torch.set_num_threads(1)  # each of the engine's threads makes its own backward pass
        baselines = trial.baselines
        with phase("Fitting the policy's starting point"):
            start = Start(policy, trial)
        if not policy.has_compiled_form:
            probe(policy, trial, None if reinforce and policy.is_plain else settings.batch_size)
        dataset = trial.dataset
        model = Model(
            dict(job.stored), dataset.problem, trial.expert, start.policy, dataset.digest, baselines, dataset.seen()
        )
        model = replace(model, days=dataset.remembered())
        module.begin_from(model, settings, trial.engine)
        return cls(settings, hardware, trial, start, model, module)

    def describe(self) -> str:
        most = "at most " if self.settings.may_end_early else ""
        length = f"Training takes {most}{self.settings.max_steps} steps of {self.settings.batch_size} episodes"
        return f"{self.trial.dataset.describe()}.\n{self.trial.engine.describe()}. {length}"

    def data(self) -> MatchingData:
        return MatchingData(self.trial.dataset, self.settings, self.trial.engine)

    def trainer(
        self, environment: ClusterEnvironment, callbacks: list[Callback], logger: Logger | None = None, **options: Any
    ) -> Trainer:
        hardware = self.hardware
        ours: dict[str, Any] = {
            "accelerator": hardware.accelerator,
            "devices": hardware.devices,
            "num_nodes": hardware.num_nodes,
            "strategy": DDPStrategy(broadcast_buffers=False) if hardware.world_size > 1 else "auto",
            "precision": hardware.precision if self.trial.engine.dense else "32-true",
            "plugins": [environment, AtomicIO(self.trial.dataset, self.module)],
            "max_steps": self.settings.max_steps,
            "callbacks": callbacks,
            "logger": logger or DummyLogger(),
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,
            "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
            "enable_progress_bar": any(isinstance(callback, LightningsBar) for callback in callbacks),
            "enable_model_summary": False,
        }
        given = arguments.checked(self.settings.trainer_arguments)
        try:
            return Trainer(**ours | options | given)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"Lightning refuses the settings of trainer or callbacks: {error}") from error

    def check_parts(self, folder: Path) -> None:
        """Build once what the user may have named, so that a mistake shows before anything is written."""
        optimizers_of(self.settings, self.module.policy.parameters(), float)
        if self.settings.trainer_arguments or self.settings.callbacks:
            with quiet_lightning():
                self.trainer(LocalRank(0), self._callbacks(folder), devices=1, num_nodes=1, strategy="auto")

    def fit(self, folder: Path, environment: ClusterEnvironment, resuming: bool, logger: Logger | None = None) -> Model:
        """Train to the last step, and return the model that did best on validation data."""
        checkpoints = Checkpoints(folder)
        last = folder / "last.ckpt"
        callbacks = self._callbacks(folder)
        has_bar = self.settings.trainer_arguments.get("enable_progress_bar") or any(
            isinstance(callback, LightningsBar) for callback in callbacks
        )
        if environment.global_rank() == 0 and not has_bar:
            callbacks.append(ProgressBar())
        with quiet_lightning():
            trainer = self.trainer(environment, [*callbacks, checkpoints], logger, default_root_dir=folder)
            if resuming and logger:
                for row in AtomicIO(self.trial.dataset, self.module).load_checkpoint(last)["progress"]["history"]:
                    logger.log_metrics(row, row["step"])
            try:
                trainer.fit(self.module, datamodule=self.data(), ckpt_path=last if resuming else None)
            finally:
                checkpoints.release_signals()
        return best_model(self.module)

    def _callbacks(self, folder: Path) -> list[Callback]:
        return [part.build(Callback, dirpath=folder / "checkpoints") for part in self.settings.callbacks]


def _module_of(job: Settings) -> Lomar:
    settings = job.training
    settings.temperature.build(Annealing)
    arguments.checked(settings.trainer_arguments)
    torch.manual_seed(settings.seed)
    part = settings.extra("module")
    config = dict(job.stored)
    return part.build(Lomar, config=config) if part else Lomar(config)


def _plan(asked: TrainingSettings, trial: Trial, reinforce: bool) -> TrainingSettings:
    """Sizes that cannot fit in memory, or would take hours, are refused."""
    dataset = trial.dataset
    engine = trial.engine
    sample = trial.sample()
    settings = planned(asked, engine, dataset, len(sample.edges.item) / len(sample), reinforce)
    instances = settings.objective.instances_for(settings.batch_size)
    check_memory(dataset, engine, instances, rollouts=math.ceil(settings.batch_size / instances))
    if asked.max_steps == AUTO:
        steps = settings.max_steps
        engine.check_time(steps, steps * settings.batch_size, dataset.n_arrivals, dataset.n_items)
    return settings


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
