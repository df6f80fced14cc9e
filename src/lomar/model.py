"""A model whose expert and policy are PyTorch modules, as training makes it."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from lomar.experts import BASELINES, Expert
from lomar.fitted.base import BaseModel, fitting_its_classes
from lomar.fitted.files import (
    CHECKPOINT,
    FORMAT,
    PLAIN,
    Content,
    ModelFile,
    as_damage,
    check_kind,
    intact_archive,
    is_plain,
    plain_bytes,
    unreadable,
    with_arrays,
)
from lomar.fitted.plain import parts_without_compiled_form
from lomar.machine.files import write_atomically
from lomar.matching import Problem
from lomar.policies import BidPricePolicy, Following, Policy
from lomar.settings import Settings

WHOLE_POLICY = 6  # the first format in which the policy has all of today's buffers


@dataclass(frozen=True)
class Model(BaseModel[Expert, Policy]):
    """`BaseModel` describes its fields."""

    expert: Expert
    policy: Policy
    baselines: dict[str, Expert] = field(default_factory=dict)

    @cached_property
    def adviser(self) -> Policy:
        return Following(self.baselines[self.plays], self.promise.disposal) if self.plays else self.policy

    def save(self, path: str | Path) -> None:
        """Write the checkpoint alone."""
        write_atomically(path, self.to_bytes())

    def save_in(self, folder: Path) -> None:
        """Write the checkpoint and, if the model has a compiled form, the plain file."""
        content = self._content()
        checkpoint = packed(content)
        write_atomically(folder / CHECKPOINT, checkpoint)
        if not parts_without_compiled_form(self.config):
            write_atomically(folder / PLAIN, plain_bytes(with_arrays(content, lambda _, own: own.numpy()), checkpoint))

    def to_bytes(self) -> bytes:
        return packed(self._content())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read `model.ckpt` or `model.npz`, or a run folder's. No code in the file is run."""
        path = Path(path)
        if path.is_dir():
            path /= PLAIN if (path / PLAIN).exists() and not (path / CHECKPOINT).exists() else CHECKPOINT
        return cls.from_bytes(_bytes_of(path, "model"), path)

    @classmethod
    def from_bytes(cls, data: bytes, name: str | Path = "(stored)") -> Self:
        """From either file. `name` is for messages."""
        if not is_plain(data):
            return cls._of(_unpacked(data, name, "model", FORMAT), name)
        content = ModelFile(io.BytesIO(data), name).content()
        return cls._of(with_arrays(content, lambda _, values: torch.from_numpy(values)), name)

    def without_weights(self) -> Content:
        """As plain containers and tensors, for `with_policy`."""
        return self._content() | {"state_dict": None}

    @classmethod
    def with_policy(cls, content: Content, policy: Policy) -> Self:
        return cls._of(content, "(in the checkpoint)", policy)

    def _learned_numbers(self) -> Iterator[np.ndarray]:
        for module in (self.expert, self.adviser):
            for tensor in module.state_dict().values():
                yield tensor.cpu().double().numpy()

    def _content(self) -> Content:
        return {
            "kind": "model",
            "format": FORMAT,
            "config": self.config,
            "problem": self.problem.plain(),
            "data_digest": self.data_digest,
            "seen": self.seen,
            "plays": self.plays,
            "days": self.days,
            "expert": on_cpu(self.expert.state_dict()),
            "state_dict": on_cpu(self.policy.state_dict()),
            "baselines": {name: on_cpu(baseline.state_dict()) for name, baseline in self.baselines.items()},
        }

    @classmethod
    def _of(cls, content: Content, name: str | Path, policy: Policy | None = None) -> Self:
        with fitting_its_classes(name):
            settings = Settings.of(content["config"])
            with torch.random.fork_rng(devices=[]):
                expert = settings.trial.expert.build(Expert)
                if policy is None:
                    policy = settings.training.policy.build(Policy).casting_inputs()
                    restore(policy, content["state_dict"], older=content["format"] < WHOLE_POLICY)
            restore(expert, content["expert"])
            baselines = {key: BASELINES[key]() for key in content.get("baselines", {})}
            for key, baseline in baselines.items():
                restore(baseline, content["baselines"][key])
            return cls(
                config=content["config"],
                problem=Problem.of(**content["problem"]),
                expert=expert,
                policy=policy,
                data_digest=content["data_digest"],
                baselines=baselines,
                seen=content.get("seen"),
                plays=content.get("plays"),
                days=content.get("days"),
            )


def on_cpu(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.detach().cpu().clone() for name, tensor in state.items()}


def packed(content: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def read_checkpoint(path: Path, kind: str, newest_format: int) -> Content:
    """Plain containers and tensors from a file of the given kind, with its checksums verified."""
    return _unpacked(_bytes_of(path, kind), path, kind, newest_format)


def _bytes_of(path: Path, kind: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, kind, error) from error


def _unpacked(data: bytes, name: str | Path, kind: str, newest_format: int) -> Content:
    with as_damage(name, kind):
        intact_archive(io.BytesIO(data))
        content = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    check_kind(content, name, kind, newest_format)
    return content


def restore(module: nn.Module, state: Mapping[str, Tensor], older: bool = False) -> None:
    """Buffers take their stored shapes. Those that an `older` state lacks are empty."""
    lacking = {
        name: buffer[:0] for name, buffer in module.named_buffers() if older and name not in state and buffer.ndim
    }
    state = {**state, **lacking}
    policies = {name: part for name, part in module.named_modules() if isinstance(part, BidPricePolicy)}
    for name, policy in policies.items():
        policy.keep_features(state[f"{name}.network.0.weight".lstrip(".")].shape[1])
    for name, buffer in list(module.named_buffers()):
        if name in state:
            owner, _, attribute = name.rpartition(".")
            setattr(module.get_submodule(owner), attribute, state[name].to(buffer.device))
    module.load_state_dict(state)
    for policy in policies.values():
        policy.keep(policy.fitted())  # which lays its tables out in memory as kernels read them
