"""Serving a dataset's three streams to Lightning."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import torch
from pytorch_lightning import LightningDataModule

from lomar.data.base import Dataset, Stream
from lomar.engines import Engine
from lomar.matching import Instances
from lomar.matching.shifts import Shift
from lomar.settings import TrainingSettings
from lomar.training.planning import PLAN

KEPT_WEIGHTS = 10_000_000  # a validation set of up to this size is drawn only once


@dataclass
class Batch:
    instances: Instances
    seed: int  # of the step's exploration
    seconds: float  # spent drawing it


class Loader:
    """Batches that are drawn anew, and only when asked for, on every pass."""

    def __init__(self, batches: Callable[[], Iterator[Any]]) -> None:
        self.batches = batches

    def __iter__(self) -> Iterator[Any]:
        return self.batches()


class MatchingData(LightningDataModule):
    """A training batch depends on (seed, rank, step) alone, so a resumed run needs no random state.

    An epoch runs up to the next validation.
    """

    def __init__(self, dataset: Dataset, settings: TrainingSettings, engine: Engine, in_order: bool) -> None:
        """With `in_order`, each held-out episode depends on those before it, so every rank plays them all."""
        super().__init__()
        self.dataset = dataset
        self.settings = settings
        self.engine = engine
        self.in_order = in_order
        self._validation: Callable[[range], Instances] = dataset.validation
        # Drawing them takes as long as playing them.
        if not engine.dense and dataset.val_size * dataset.held <= KEPT_WEIGHTS:
            self._validation = cache(lambda indices: dataset.validation(indices).sparse())

    def batch(self, rank: int, step: int) -> Batch:
        began = time.perf_counter()
        settings = self.settings
        count = settings.objective.instances_for(settings.batch_size)
        rng = Stream.TRAIN.rng(settings.seed, rank, step)
        instances = self.dataset.train(rng, count)
        # Long days are few, and show little of how days can differ. A shift of traffic shows only by a clock.
        may_shift = self.dataset.n_arrivals > PLAN.long_episode and self.dataset.problem.clock
        if may_shift and rng.random() < settings.objective.shifted:
            instances = Shift.drawn(rng).of(instances, rng)
        seed = int(Stream.EXPLORATION.rng(settings.seed, rank, step).integers(2**63))
        return Batch(instances, seed, time.perf_counter() - began)

    def train_dataloader(self) -> Loader:
        def batches() -> Iterator[Batch]:
            assert self.trainer is not None
            first = self.trainer.global_step
            every = self.settings.validate_every
            next_validation = (first // every + 1) * every
            for step in range(first, min(next_validation, self.trainer.max_steps)):
                yield self.batch(self.trainer.global_rank, step)

        return Loader(batches)

    def val_dataloader(self) -> Loader:
        return self._shard(self._validation, self.dataset.val_size)

    def test_dataloader(self) -> Loader:
        return self._shard(self.dataset.test, self.dataset.test_size)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        placed = partial(self.engine.placed, device=device)
        return replace(batch, instances=placed(batch.instances)) if isinstance(batch, Batch) else placed(batch)

    def _shard(self, draw: Callable[[range], Instances], size: int) -> Loader:
        """This rank's share. One with none repeats an instance, so as not to miss the gathering."""
        share = range(size)
        if self.trainer and not self.in_order:
            share = share[self.trainer.global_rank :: self.trainer.world_size]
        share = share or range(1)
        return Loader(lambda: map(draw, self.dataset.batches(share, self.engine.dense)))
