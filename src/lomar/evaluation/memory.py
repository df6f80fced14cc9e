"""Refusing, before any work, a size that cannot fit in memory."""

import contextlib
from pathlib import Path

import psutil

from lomar.data.base import Dataset
from lomar.engines.base import Engine
from lomar.errors import InputError

# Bytes for one weight, as generous estimates: while it is drawn, and in an episode being trained on.
DRAWN, TRAINED = 48, 400


def memory_limit() -> int:
    """The machine's memory, or this job's share of it under a container or a scheduler."""
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        own = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        group = Path("/sys/fs/cgroup", own.lstrip("/"))
        for limit in (folder / "memory.max" for folder in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(limit.read_text()))
    return min(limits)


def check_memory(dataset: Dataset, engine: Engine, instances: int = 0, rollouts: int = 0) -> None:
    """`instances` are drawn for a training step, and `rollouts` of one are played together."""
    size, weights = f"dataset.n_items={dataset.n_items} or dataset.n_arrivals={dataset.n_arrivals}", dataset.held
    if engine.dense and dataset.cells > dataset.held:
        size, weights = f"{size}, or use only parts that the compiled engine has", dataset.cells
    needs = [
        (size, weights * (DRAWN + TRAINED * (rollouts > 0))),
        (f"objective.rollouts={rollouts}, {size}", weights * rollouts * TRAINED),
        (f"batch_size, {size}", instances * (weights * DRAWN + rollouts * 32)),
    ]
    limit = memory_limit()
    for settings, needed in needs:
        if needed > limit:
            raise InputError(
                f"This size needs about {needed / 1e9:,.0f} GB of memory, and there are {limit / 1e9:.0f}: "
                f"lower {settings}."
            )
