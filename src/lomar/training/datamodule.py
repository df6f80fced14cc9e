"""Serving a dataset's three streams to Lightning."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from pytorch_lightning import LightningDataModule

from lomar.data.base import Dataset, Stream
from lomar.engines import Engine
from lomar.errors import InputError
from lomar.matching import Instances
from lomar.matching.shifts import Shift
from lomar.settings import TrainingSettings
from lomar.training.planning import PLAN

KEPT_WEIGHTS = 10_000_000  # a validation set of up to this size is drawn only once


@dataclass
class Batch:
    instances: Instances
    episodes: int  # to play on them
    seed: int  # of the step's exploration
    seconds: float  # spent drawing it
    part: int = 0  # of a step whose gradient is accumulated
    reused: bool = False  # an earlier step had the same batch


class Loader:
    """Batches that are drawn anew, and only when asked for, on every pass."""

    def __init__(self, batches: Callable[[], Iterator[Any]]) -> None:
        self.batches = batches

    def __iter__(self) -> Iterator[Any]:
        return self.batches()


class SizedLoader(Loader):
    def __init__(self, draw: Callable[[range], Instances], parts: list[range]) -> None:
        super().__init__(partial(map, draw, parts))
        self.count = len(parts)

    def __len__(self) -> int:
        return self.count


class MatchingData(LightningDataModule):
    """A training batch depends on (seed, rank, step) alone, so a resumed run needs no random state.

    An epoch runs up to the next validation.
    """

    def __init__(self, dataset: Dataset, settings: TrainingSettings, engine: Engine) -> None:
        super().__init__()
        self.dataset = dataset
        self.settings = settings
        self.engine = engine
        self._kept: dict[range, Instances] = {}

    def batch(self, rank: int, step: int, part: int = 0, reuse: int = 1) -> Batch:
        """With a `reuse`, that many steps in a row have the same."""
        began = time.perf_counter()
        settings = self.settings
        key = (settings.seed, rank, step - step % reuse, *([part] if part else []))
        rng = Stream.TRAIN.rng(*key)
        instances = self.dataset.train(rng, settings.objective.instances_for(settings.batch_size))
        # Long days are few, and show little of how days can differ. A shift of traffic shows only by a clock.
        may_shift = self.dataset.n_arrivals > PLAN.long_episode and self.dataset.problem.clock
        if may_shift and rng.random() < settings.objective.shifted:
            instances = Shift.drawn(rng).of(instances, rng)
        seed = int(Stream.EXPLORATION.rng(*key).integers(2**63))
        return Batch(instances, settings.batch_size, seed, time.perf_counter() - began, part, step % reuse > 0)

    def train_dataloader(self) -> Loader:
        return Loader(self._epoch)

    def val_dataloader(self) -> Loader:
        return self._shard(self._validation, self.dataset.val_size)

    def test_dataloader(self) -> Loader:
        return self._shard(self.dataset.test, self.dataset.test_size)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        placed = partial(self.engine.placed, device=device)
        return replace(batch, instances=placed(batch.instances)) if isinstance(batch, Batch) else placed(batch)

    def _epoch(self) -> Iterator[Batch]:
        trainer: Any = self.trainer
        if trainer is None:
            raise InputError("Give the trainer the data module itself, as in fit(module, datamodule=data).")
        first = trainer.global_step
        every = self.settings.validate_every
        next_validation = (first // every + 1) * every
        for step in range(first, min(next_validation, trainer.max_steps)):
            part = 0
            while part < max(1, trainer.accumulate_grad_batches):  # a callback may change that after the first
                yield self.batch(trainer.global_rank, step, part, trainer.lightning_module.objective.reuse)
                part += 1

    def _validation(self, indices: range) -> Instances:
        """Drawing them takes as long as playing them, so they are kept if they are small."""
        if self.engine.dense or self.dataset.val_size * self.dataset.held > KEPT_WEIGHTS:
            return self.dataset.validation(indices)
        if indices not in self._kept:
            self._kept[indices] = self.dataset.validation(indices).sparse()
        return self._kept[indices]

    def _shard(self, draw: Callable[[range], Instances], size: int) -> Loader:
        """This rank's share. One with none repeats an instance, so as not to miss the gathering."""
        share = range(size)
        if self.trainer and not self._in_order():
            share = share[self.trainer.global_rank :: self.trainer.world_size]
        return SizedLoader(draw, list(self.dataset.batches(share or range(1), self.engine.dense)))

    def _in_order(self) -> bool:
        """Whether each held-out episode depends on those before it, so that every rank must play them all."""
        trainer: Any = self.trainer
        return trainer.lightning_module.promise.has_bank or self.dataset.problem.keep_running
