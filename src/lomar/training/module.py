"""The LightningModule: the soft switch in training, the hard switch in validation and test."""

import copy
import math
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule
from torch import Tensor

from lomar.engines import COMPILED, TENSOR, Engine, Step
from lomar.errors import InputError, LomarError
from lomar.evaluation.scoring import Account
from lomar.machine.progress import phase
from lomar.matching import Instances
from lomar.model import Model, restore
from lomar.modes import optimum
from lomar.objectives import Objective
from lomar.policies import Policy
from lomar.serving import Matcher
from lomar.settings import Settings, TrainingSettings
from lomar.training import contract
from lomar.training.datamodule import Batch, MatchingData
from lomar.training.judging import Judgement, Judging, from_all_ranks
from lomar.training.learning import Learning
from lomar.training.optimizing import optimizers_of, rate_factor
from lomar.training.planning import plan_of, with_plan
from lomar.training.progress import Progress
from lomar.training.schedule import EndOnPlateau, Schedule
from lomar.training.selection import KeepBest
from lomar.training.temperature import Annealing

AnyCallback = TypeVar("AnyCallback", bound=Callback)


class Lomar(LightningModule):
    """A policy, its expert and their guard. Get one from `lomar.lightning`, or from `load_from_checkpoint`.

    An epoch is the steps between two validations. Each validation logs `val/avg`, `val/cr`, `val/p99` and
    `val/expert_avg`, with the `train/` figures since the last one, and a test logs the same four under `test/`.

    Attributes
    ----------
    policy, expert, objective : Module
        Only the first and the last are trained.
    temperature : float
        Of the soft switch, in mean edge weights. An `Annealing` callback sets it at every step.
    history : list of dict
        All that was logged, with a row for each validation.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        """`config` holds all the settings, as a run's `config.yaml` does."""
        super().__init__()
        self.save_hyperparameters(logger=False)
        job = Settings.of(config)
        self.settings = job.training
        self.promise = job.trial.promise
        self.policy: Policy = self.settings.policy.build(Policy).casting_inputs()
        self.objective: Objective = self.settings.objective_class.build(Objective, tail=self.settings.objective.tail)
        self.temperature = 1.0
        self.progress = Progress()
        self._origin: Model | None = None  # all of the model but the policy's weights
        self._learning = Learning()
        self._judging: Judging  # of the validation or test that is under way
        self._optima: dict[int, np.ndarray] = {}  # of validation batches
        self._began = 0.0
        self._trainers_max_steps = -1  # as it was before `follow`

    def begin_from(self, model: Model, settings: TrainingSettings, engine: Engine) -> None:
        """Take what was fitted to the data, and `settings` with nothing left at `auto`."""
        self._origin = model
        self.expert = model.expert
        self.settings = settings
        self.engine = engine
        self.schedule = Schedule(settings.max_steps, may_end_early=settings.may_end_early)

    @property
    def history(self) -> list[dict[str, float]]:
        return self.progress.history

    def model(self, weights: dict[str, Tensor] | None = None) -> Model:
        """A copy on the CPU, with the policy as it is now, or with other `weights` such as those of `KeepBest`."""
        policy = copy.deepcopy(self.policy).cpu()
        if weights is not None:
            restore(policy, weights, older=True)
        return replace(self._fitted, policy=policy, expert=copy.deepcopy(self.expert).cpu())

    def matcher(self) -> Matcher:
        """The policy as it is now, ready to decide new arrivals as `test` does."""
        model = self.model()
        return Matcher(model, model.problem, model.promise)

    def save(self, folder: str | Path) -> None:
        """Write the model's files, so that `Matcher.load`, `lomar serve` and `lomar evaluate` take the folder."""
        self.model().save_in(Path(folder))

    def callback(self, kind: type[AnyCallback]) -> AnyCallback | None:
        """The trainer's first callback of this class."""
        return next((own for own in self.trainer.callbacks if isinstance(own, kind)), None)  # type: ignore[attr-defined]

    def configure_callbacks(self) -> list[Callback]:
        """Each of these gives way to one of its class that the trainer has."""
        defaults = {
            Annealing: self.settings.temperature.build(Annealing),
            KeepBest: KeepBest(),
            EndOnPlateau: EndOnPlateau(),
        }
        return [own for kind, own in defaults.items() if not self.callback(kind)]

    def configure_optimizers(self) -> Any:
        return optimizers_of(self.settings, self._trained_parameters(), lambda step: self.rate_factor(step))

    def rate_factor(self, step: int) -> float:
        """On the learning rate, unless there is another scheduler."""
        return rate_factor(step, self.settings.optimizer.warmup_steps, self.schedule.share_done(step))

    def setup(self, stage: str) -> None:
        contract.check(self.trainer, self._fitted, self.policy, self.engine)
        self._optima = {}
        # Statistics are the same on every rank, and never change.
        self._ddp_params_and_buffers_to_ignore = [
            name for name, _ in self.named_buffers() if not name.startswith("objective.")
        ]
        if stage == "fit":
            self._plan_fit()

    def teardown(self, stage: str) -> None:
        if stage == "fit":  # or a later fit would take our limit for the user's
            self.trainer.fit_loop.epoch_loop.max_steps = self._trainers_max_steps

    def follow(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.trainer.fit_loop.epoch_loop.max_steps = schedule.last_step

    def on_train_start(self) -> None:
        if self.promise.has_bank and not self.progress.banks:
            self.validate_now()

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self._began = time.perf_counter() - batch.seconds

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        temperature = self.temperature * float(self.policy.unit)
        done = self.schedule.share_done(self.global_step)
        step = Step(self.settings.objective, self.policy, self.expert, self.promise, temperature, done)
        if self.promise.has_bank:
            banks = np.random.default_rng(batch.seed).choice(self.progress.banks, len(batch.instances))
            batch = replace(batch, instances=batch.instances.with_banks(banks))
        lesson = self._learning.lesson(self.engine, self.objective, step, batch)
        self.progress.note(batch, lesson, self.trainer.world_size)
        return lesson.loss

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        """To `optimizer.clip`, unless the trainer has a limit. After the exchange, all ranks stop together."""
        limit = self.settings.optimizer.clip if gradient_clip_val is None else math.inf
        for part in (self.policy, self.objective):
            learning = [parameter for parameter in part.parameters() if parameter.grad is not None]
            if learning and not torch.nn.utils.clip_grad_norm_(learning, limit).isfinite():
                raise LomarError(
                    f"The loss is not finite at step {self.global_step + 1}, and training stops: lower optimizer.lr="
                    f"{self.settings.optimizer.lr}, or check the policy's features. The last checkpoint is from before."
                )
        if gradient_clip_val:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    def on_train_batch_end(self, *_: Any) -> None:
        self.progress.seconds += time.perf_counter() - self._began

    def validate_now(self) -> Judgement:
        """Play the validation episodes outside Lightning's loop, and log nothing. Every rank must call it."""
        count = int(sum(self.trainer.num_val_batches)) or None  # as `limit_val_batches` leaves them
        with phase("Validating the starting point"):
            for index, instances in enumerate(islice(self._data.val_dataloader(), count)):
                self._validate(self._data.transfer_batch_to_device(instances, self.device, 0), index)
        self.progress.banks = self._judging.banks
        return self.judgement()

    def judgement(self) -> Judgement:
        """Of the validation or test that has just been played. Every rank must call it."""
        return self._judging.judgement()

    @property
    def is_validating_in_fit(self) -> bool:
        """Neither a sanity check nor a call of `validate`, which leave no trace."""
        return self.trainer.state.fn == "fit" and not self.trainer.sanity_checking

    def validation_step(self, instances: Instances, batch_idx: int) -> None:
        self._validate(instances, batch_idx)

    def test_step(self, instances: Instances, batch_idx: int) -> None:
        self._play(instances, optimum(instances), batch_idx)

    def on_validation_epoch_end(self) -> None:
        row = {f"val/{name}": value for name, value in self.judgement().figures.items()}
        if self.is_validating_in_fit:
            self.progress.banks = self._judging.banks
            training = self.progress.figures(self.trainer.world_size) | {"train/temperature": self.temperature}
            row = {"step": self.global_step, **training, **row}
            self.history.append(row)
        self.log_figures(row)

    def on_validation_end(self) -> None:
        if self.is_validating_in_fit:
            self.progress.add_to_last_row(self.trainer.callback_metrics)
            # It is for loggers. `ModelCheckpoint` would name its files after it until the next validation.
            self.trainer.callback_metrics.pop("step", None)

    def on_test_epoch_end(self) -> None:
        self.log_figures({f"test/{name}": value for name, value in self.judgement().figures.items()})

    def log_figures(self, figures: dict[str, float]) -> None:
        """With `self.log`, in float64."""
        for name, value in figures.items():
            exact = torch.tensor(value, dtype=torch.float64, device=self.device)
            self.log(name, exact, prog_bar=name == "val/avg", batch_size=1, reduce_fx="max", sync_dist=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["progress"] = self.progress.saved(from_all_ranks(self.progress.sums, self.trainer.world_size))
        checkpoint["lomar"] = {
            "model": replace(self._fitted, expert=self.expert).without_weights(),
            "plan": plan_of(self.settings),
            "engine": self.engine.name,
            "plateau": self.schedule.plateau,
            "behaviour": self._learning.behaviour,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        own = checkpoint["lomar"]
        if self._origin is None:
            engine = COMPILED if own["engine"] == COMPILED.name else TENSOR
            self.begin_from(Model.with_policy(own["model"], self.policy), with_plan(self.settings, own["plan"]), engine)
        elif own["model"] and own["model"]["data_digest"] != self._origin.data_digest:
            raise InputError("This checkpoint is from another log, or the log has changed since: start a new run.")
        restore(self, checkpoint["state_dict"], older=checkpoint.get("format", math.inf) < contract.WHOLE_POLICY)
        checkpoint["state_dict"] = self.state_dict()
        self.progress = Progress.of(checkpoint["progress"], self.global_rank)
        self._learning = Learning(own["behaviour"])
        if self._trainer and self.trainer.state.fn == "fit":
            self.follow(replace(self.schedule, plateau=own["plateau"] if self.schedule.may_end_early else None))
            contract.resume_at_its_step(self.trainer, checkpoint, self.settings.validate_every)

    @property
    def _fitted(self) -> Model:
        if self._origin is None:
            raise InputError("This module has seen no data: get one from lomar.lightning, or load_from_checkpoint.")
        return self._origin

    @property
    def _data(self) -> MatchingData:
        return self.trainer.datamodule  # type: ignore[attr-defined]

    def _plan_fit(self) -> None:
        """The trainer's limits come before the length in the settings."""
        trainer = self.trainer
        every = self.settings.validate_every
        contract.check_loop(trainer, every)
        fewest = contract.fewest_steps(trainer, every)
        steps = contract.steps_asked_for(trainer, every) or max(self.settings.max_steps, fewest)
        if fewest or steps != self.settings.max_steps:
            self.settings = replace(self.settings, max_steps=steps, may_end_early=False)
        if not trainer.global_step:
            self.progress = Progress()
        self._trainers_max_steps = trainer.max_steps
        self.follow(Schedule(steps, may_end_early=self.settings.may_end_early))

    def _trained_parameters(self) -> list[torch.nn.Parameter]:
        return [own for name, own in self.named_parameters() if not name.startswith("expert.")]

    def _validate(self, instances: Instances, batch_idx: int) -> None:
        if batch_idx not in self._optima:
            unused = self.settings.select == "avg" and self._data.dataset.huge
            self._optima[batch_idx] = np.full(len(instances), np.nan) if unused else optimum(instances)
        self._play(instances, self._optima[batch_idx], batch_idx)

    def _play(self, instances: Instances, best: np.ndarray, batch_idx: int) -> None:
        if not batch_idx:
            self._judging = Judging(
                Account(self.policy, self.expert, self.promise, self.engine), self.trainer.world_size
            )
        self._judging.play(instances, best)
