"""This machine's devices and threads, and refusing early a size that cannot fit in its memory."""

from dataclasses import replace

import psutil
import torch

from lomar.data.base import Dataset
from lomar.engines import Engine
from lomar.errors import InputError, refuse
from lomar.machine.quotas import memory_quota
from lomar.machine.threads import cores, set_thread_count
from lomar.settings import AUTO, Hardware

# Generous estimates, in bytes.
BYTES_TO_DRAW = 48  # one weight
BYTES_TO_TRAIN = 400  # on one weight of an episode
BYTES_OF_A_ROLLOUT = 32  # that last for the whole step


def device_of(hardware: Hardware) -> torch.device:
    """Ledgers are float64, which rules out Apple's GPUs."""
    if hardware.accelerator in ("gpu", "cuda") and not torch.cuda.is_available():
        refuse("trainer.accelerator", hardware.accelerator, "cpu or auto, as there is no CUDA device here")
    return torch.device("cuda" if hardware.accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def for_training(hardware: Hardware) -> Hardware:
    """With the kind and the number of devices settled."""
    kind = device_of(hardware).type
    gpus = torch.cuda.device_count() if kind == "cuda" else 0
    devices = max(1, gpus) if hardware.devices == AUTO else hardware.devices
    if gpus and devices > gpus:
        refuse("trainer.devices", devices, f"at most the {gpus} GPUs of this node")
    return replace(hardware, accelerator=kind, devices=devices)


def use_threads(threads: int, processes: int = 1) -> None:
    """With AUTO, the compiled engine takes this process's share of the cores, and PyTorch one of them."""
    set_thread_count(max(1, cores() // processes) if threads == AUTO else threads)
    torch.set_num_threads(1 if threads == AUTO else threads)


def memory_limit() -> int:
    """The machine's memory, or this job's share of it under a container or a scheduler."""
    return int(min(psutil.virtual_memory().total, memory_quota()))


def check_memory(dataset: Dataset, engine: Engine, instances: int = 0, rollouts: int = 0) -> None:
    """`instances` are drawn for a training step, and `rollouts` of one are played together."""
    size = f"dataset.n_items={dataset.n_items} or dataset.n_arrivals={dataset.n_arrivals}"
    weights = dataset.held
    if engine.dense and dataset.cells > dataset.held:
        size += ", or use only parts that the compiled engine has"
        weights = dataset.cells
    bytes_of_a_weight = BYTES_TO_DRAW + BYTES_TO_TRAIN if rollouts else BYTES_TO_DRAW
    needs = [
        (size, weights * bytes_of_a_weight),
        (f"objective.rollouts={rollouts}, {size}", weights * rollouts * BYTES_TO_TRAIN),
        (f"batch_size, {size}", instances * (weights * BYTES_TO_DRAW + rollouts * BYTES_OF_A_ROLLOUT)),
    ]
    limit = memory_limit()
    for settings, needed in needs:
        if needed > limit:
            raise InputError(
                f"This size needs about {needed / 1e9:,.0f} GB of memory, and there are {limit / 1e9:.0f}: "
                f"lower {settings}."
            )
