"""The LightningModule: the soft switch in training, the hard switch in validation and test."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from lomar.engines import Engine, Step
from lomar.errors import LomarError, PromiseError
from lomar.evaluation.metrics import summarise
from lomar.evaluation.scoring import Account
from lomar.experts import Expert
from lomar.machine.progress import phase
from lomar.matching import Instances, Promise
from lomar.model import on_cpu, restore
from lomar.modes import optimum
from lomar.policies import Policy
from lomar.settings import TrainingSettings
from lomar.training.datamodule import Batch
from lomar.training.schedule import Schedule, settled
from lomar.training.selection import clearly_beats

ADAM_BETAS = (0.9, 0.99)


class Lomar(LightningModule):
    def __init__(
        self, policy: Policy, expert: Expert, promise: Promise, settings: TrainingSettings, engine: Engine
    ) -> None:
        super().__init__()
        self.policy = policy
        self.expert = expert
        self.promise = promise
        self.settings = settings
        self.engine = engine
        self.schedule = Schedule(settings.max_steps)
        self.temperature = 1.0  # set at every step by an annealing callback
        self.seconds = 0.0  # in training steps, drawing batches included
        self.history: list[dict[str, float]] = []  # a row for each validation
        self.best: dict[str, Any] = {"score": -math.inf, "step": 0, "state_dict": {}}
        self.start_score: float | None = None  # of the policy before any step
        self._start_rewards: list[float] = []  # its reward on each validation instance, if hindsight needs them
        self._sums = [0.0] * 4  # since the last validation: episodes, reward, entropy, choices
        self._began = 0.0
        self._account: Account  # of the validation or test that is under way
        self._banks: list[float] = []  # with which its episodes began, and so those that training must expect
        self._rows: dict[int, tuple[float, ...]] = {}  # by instance: reward, the expert's, OPT, violated
        self._optima: dict[int, np.ndarray] = {}  # of validation batches

    @property
    def episodes(self) -> int:
        """All ranks' rollouts so far."""
        return self.global_step * self.settings.batch_size * self.trainer.world_size

    @property
    def progress(self) -> float:
        return self.schedule.position(self.global_step) / self.schedule.planned

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.policy.parameters(), self.settings.optimizer.lr, ADAM_BETAS, fused=True)

    def on_train_start(self) -> None:
        """The policy as it starts is the first candidate, so training can never hand back a worse one."""
        if self.global_step:
            return
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        with phase("Validating the starting point"):
            for index, instances in enumerate(data.val_dataloader()):
                self.validation_step(data.transfer_batch_to_device(instances, self.device, 0), index)
        figures, rewards = self._gathered()
        self.start_score = figures[self.settings.select]
        self._keep_if_best(self.start_score)
        if self.settings.objective.hindsight and self.settings.select == "avg":
            self._start_rewards = rewards.tolist()

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self._began = time.perf_counter() - batch.seconds
        optimizer = self.settings.optimizer
        warmup = min(1.0, (self.global_step + 1) / (optimizer.warmup_steps + 1))
        decay = (1 + math.cos(math.pi * self.progress)) / 2
        self.trainer.optimizers[0].param_groups[0]["lr"] = optimizer.lr * warmup * decay

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        episodes = self.settings.batch_size
        temperature = self.temperature * float(self.policy.unit)
        step = Step(self.settings.objective, self.policy, self.expert, self.promise, temperature, self.progress)
        instances = batch.instances
        if self.promise.has_bank:
            instances = instances.with_banks(np.random.default_rng(batch.seed).choice(self._banks, len(instances)))
        estimate = self.engine.estimate(step, instances, episodes, batch.seed)
        parts = episodes, estimate.reward, estimate.entropy, estimate.choices
        self._sums = [total + part for total, part in zip(self._sums, parts, strict=True)]
        # A loss whose gradient is the estimate. It reaches every parameter even if the batch held no choice,
        # so each rank always takes part in DDP's exchange.
        pairs = zip(self.policy.parameters(), estimate.gradient, strict=True)
        return -torch.stack([(parameter * gradient).sum() for parameter, gradient in pairs]).sum() / episodes

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # After the exchange, so all ranks stop together.
        if not torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.settings.optimizer.clip).isfinite():
            raise LomarError(
                f"The loss is not finite at step {self.global_step + 1}, and training stops: lower optimizer.lr="
                f"{self.settings.optimizer.lr}, or check the policy's features. last.ckpt is from before."
            )

    def on_train_batch_end(self, *_: Any) -> None:
        self.seconds += time.perf_counter() - self._began

    def validation_step(self, instances: Instances, batch_idx: int) -> None:
        if batch_idx not in self._optima:
            unused = self.settings.select == "avg" and self.trainer.datamodule.dataset.huge  # type: ignore[attr-defined]
            self._optima[batch_idx] = np.full(len(instances), np.nan) if unused else optimum(instances)
        self._play(instances, self._optima[batch_idx], batch_idx)

    def test_step(self, instances: Instances, batch_idx: int) -> None:
        self._play(instances, optimum(instances), batch_idx)

    def on_validation_epoch_end(self) -> None:
        figures, rewards = self._gathered()
        if clearly_beats(rewards, self._start_rewards):
            self._keep_if_best(figures[self.settings.select])
        episodes, reward, entropy, choices = np.sum(self._from_all_ranks(self._sums), 0).tolist()
        self._sums = [0.0] * 4
        row = {
            "step": self.global_step,
            "train/episodes": self.episodes,
            "train/seconds": self.seconds,
            "train/episodes_per_second": self.episodes / self.seconds,
            "train/reward": reward / episodes,
            "train/entropy": entropy / max(1, choices),
            "train/temperature": self.temperature,
            **{f"val/{name}": value for name, value in figures.items()},
            "val/best": self.best["score"],
        }
        self.history.append(row)
        judged = [row[f"val/{self.settings.select}"] for row in self.history]
        if self.settings.may_end_early and (self.settings.objective.hindsight or settled(judged)):
            bests = [row["val/best"] for row in self.history]
            self._follow(self.schedule.after(self.global_step, self.start_score or bests[0], bests))
        for logger in self.loggers:
            logger.log_metrics(row, self.global_step)

    def on_test_epoch_end(self) -> None:
        figures, _ = self._gathered()
        self.log_dict({f"test/{name}": value for name, value in figures.items()}, rank_zero_only=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # The step is all the progress there is. Lightning's own counters replay batches after a mid-epoch stop.
        del checkpoint["loops"]
        checkpoint["progress"] = {
            "seconds": self.seconds,
            "history": self.history,
            "best": self.best,
            "start_score": self.start_score,
            "start_rewards": self._start_rewards,
            "banks": self._banks,
            "plateau": self.schedule.plateau,
            "sums": self._from_all_ranks(self._sums),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        restore(self, checkpoint["state_dict"], older=checkpoint["format"] < 3)
        progress = checkpoint["progress"]
        checkpoint["state_dict"] = self.state_dict()
        self.seconds = progress["seconds"]
        self.history = progress["history"]
        self.best = progress["best"]
        self._sums = progress["sums"][self.global_rank]
        self._banks = progress.get("banks", [])
        self.start_score = progress.get("start_score")
        self._start_rewards = progress.get("start_rewards", [])
        self._follow(replace(self.schedule, plateau=progress.get("plateau")))

    def _follow(self, schedule: Schedule) -> None:
        if schedule != self.schedule:
            self.schedule = schedule
            self.trainer.fit_loop.epoch_loop.max_steps = schedule.last_step

    def _keep_if_best(self, figure: float) -> None:
        if figure > self.best["score"]:
            self.best = {"score": figure, "step": self.global_step, "state_dict": on_cpu(self.policy.state_dict())}

    def _play(self, instances: Instances, best: np.ndarray, batch_idx: int) -> None:
        if not batch_idx:
            self._account = Account(self.policy, self.expert, self.promise, self.engine)
            self._banks = []
        scores = self._account.play(instances)
        if self.promise.has_bank:
            self._banks += scores.bank.tolist()
        rows = zip(scores.reward, scores.expert_reward, best, scores.violated, strict=True)
        self._rows |= dict(zip(instances.ids.tolist(), rows, strict=True))

    def _gathered(self) -> tuple[dict[str, float], np.ndarray]:
        """Figures over all ranks' instances, each counted once, and their rewards."""
        rows = {index: row for part in self._from_all_ranks(self._rows) for index, row in part.items()}
        self._rows = {}
        reward, expert_reward, best, violated = np.array([rows[index] for index in sorted(rows)]).T
        if violated.any():
            raise PromiseError(f"The promise was broken on {violated.sum():.0f} instances. This is a bug.")
        figures = summarise(reward, best, expert_reward)
        shown = {
            "avg": figures["avg"],
            "cr": figures["cr"],
            "p99": figures["tail"]["p99"],
            "expert_avg": float(expert_reward.mean()),
        }
        return shown, reward

    def _from_all_ranks(self, part: Any) -> list[Any]:
        parts = [part] * self.trainer.world_size
        if len(parts) > 1:
            with torch.inference_mode(False):
                torch.distributed.all_gather_object(parts, part)
        return parts
