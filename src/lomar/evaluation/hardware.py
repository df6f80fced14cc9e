"""The hardware settings on this machine."""

from dataclasses import replace

import torch

from lomar.errors import refuse
from lomar.machine.threads import cores, set_thread_count
from lomar.settings import AUTO, Hardware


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
