"""The settings of training, checked."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import torch

from lomar.errors import number, one_of, refuse, whole
from lomar.evaluation.trial import device_of
from lomar.plugins import build_record
from lomar.training.objective import Objective

AUTO: Any = "auto"  # left to `lomar.training.plan`, or for threads to the machine


@dataclass(frozen=True)
class Optimizer:
    """Adam, warmed up and then decayed along a cosine."""

    lr: float
    warmup_steps: int
    clip: float  # the largest gradient norm

    def __post_init__(self) -> None:
        number("optimizer.lr", self.lr, above=True)
        whole("optimizer.warmup_steps", self.warmup_steps, 0)
        number("optimizer.clip", self.clip, above=True)


@dataclass(frozen=True)
class Hardware:
    """The `trainer` group."""

    strategy: str
    accelerator: str
    devices: Any  # on each node
    num_nodes: int
    precision: str
    threads: int
    max_steps: int
    validate_every: int

    def __post_init__(self) -> None:
        one_of("trainer.strategy", self.strategy, ("auto", "ddp"))
        one_of("trainer.precision", str(self.precision), ("32", "32-true", "bf16-mixed"))
        kind = device_of(self.accelerator).type
        gpus = torch.cuda.device_count() if kind == "cuda" else 0
        settled = {"accelerator": kind, "devices": max(1, gpus) if self.devices == "auto" else self.devices}
        for name, value in (dataclasses.asdict(self) | settled).items():
            counted = name not in ("strategy", "accelerator", "precision")
            counted &= value != AUTO or name == "num_nodes"
            object.__setattr__(self, name, whole(f"trainer.{name}", value) if counted else value)
        if gpus and self.devices > gpus:
            refuse("trainer.devices", self.devices, f"at most the {gpus} GPUs of this node")

    @property
    def world_size(self) -> int:
        return self.devices * self.num_nodes


@dataclass(frozen=True)
class Settings:
    seed: int
    batch_size: int
    select: str  # the validation figure by which the best model is picked
    objective: Objective
    optimizer: Optimizer
    trainer: Hardware
    compiled: bool = False  # which engine plays

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        return cls(
            whole("seed", config["seed"], 0, 2**32 - 1),
            AUTO if config["batch_size"] == AUTO else whole("batch_size", config["batch_size"]),
            one_of("select", config["select"], ("avg", "p99", "cr")),
            build_record("objective", config["objective"], Objective),
            build_record("optimizer", config["optimizer"], Optimizer),
            build_record("trainer", config["trainer"], Hardware),
        )
