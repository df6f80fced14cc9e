"""The optimiser and the schedule of its learning rate, as the settings name them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from lomar.errors import one_of
from lomar.settings import TrainingSettings

TIMING = ("interval", "frequency", "monitor")  # keys of `scheduler` that are for Lightning, and not for the class


def rate_factor(step: int, warmup_steps: int, progress: float) -> float:
    """A warm-up, and then a cosine."""
    return min(1.0, (step + 1) / (warmup_steps + 1)) * (1 + math.cos(math.pi * progress)) / 2


def optimizers_of(
    settings: TrainingSettings, parameters: Iterable[nn.Parameter], factor: Callable[[int], float]
) -> dict[str, Any]:
    """As `configure_optimizers` returns them. Without a scheduler in the settings, `factor` scales each rate."""
    optimizer = settings.optimizer_class.build(Optimizer, params=parameters, lr=settings.optimizer.lr)
    part = settings.extra("scheduler")
    if part is None:
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}

    arguments = {name: value for name, value in part.arguments.items() if name not in TIMING}
    offers = {"optimizer": optimizer, "total_steps": settings.max_steps, "T_max": settings.max_steps}
    scheduler = replace(part, arguments=arguments).build(LRScheduler, **offers)
    timing = {"interval": "step"}
    if isinstance(scheduler, ReduceLROnPlateau):
        timing = {"interval": "epoch", "monitor": f"val/{settings.select}"}
        scheduler = replace(part, arguments={"mode": "max"} | arguments).build(LRScheduler, **offers)
    timing |= {name: value for name, value in part.arguments.items() if name in TIMING}
    one_of("scheduler.interval", timing["interval"], ("step", "epoch"))
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, **timing}}
