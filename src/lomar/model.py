"""A trained policy with its expert and settings, and the file that holds them."""

import copy
import hashlib
import io
import logging
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from lomar.data.seen import TrainedOn
from lomar.errors import InputError
from lomar.experts import BASELINES, Expert
from lomar.machine.files import check_format, write_atomically
from lomar.matching import Problem, Promise
from lomar.policies import BidPricePolicy, Following, Policy
from lomar.prices.tuning import typical_item
from lomar.settings import Settings
from lomar.text import listed

# Format 4 remembers no days, and has no record of the form of its times. Format 3 also has no usual stay, and always
# fades. Format 2 also has no usual day and plays no rule; format 1 has no clock, baselines or `seen` either.
FORMAT = 5
WHOLE_POLICY = 4  # the first format in which the policy has all of today's buffers
EXPECTED = "expected a {} file that lomar-train wrote"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Model:
    config: dict[str, Any]  # the resolved config that it was trained with
    problem: Problem
    expert: Expert
    policy: Policy
    data_digest: str | None = None  # of the table that it was trained on
    baselines: dict[str, Expert] = field(default_factory=dict)  # fitted on the same data
    seen: dict[str, Any] | None = None  # as `Dataset.seen` gave it
    plays: str | None = None  # the baseline that advises in the policy's place, as it did better on held-out episodes
    days: dict[str, Any] | None = None  # the latest that it was fitted to, as `data.remembered` has them, for a refit

    @cached_property
    def adviser(self) -> Policy:
        return Following(self.baselines[self.plays], self.promise.disposal) if self.plays else self.policy

    @cached_property
    def settings(self) -> Settings:
        return Settings.of(self.config)

    @property
    def promise(self) -> Promise:
        return self.settings.trial.promise

    switch = promise  # its earlier name

    @property
    def engine(self) -> str:
        """The engine to serve on: the tensor engine if its run asked for it, else whichever suits."""
        return "tensor" if self.settings.trial.engine == "tensor" else "auto"

    @cached_property
    def trained_on(self) -> TrainedOn:
        return TrainedOn.of(self.data_digest, self.seen, self.settings.trial.dataset.arguments, self.problem)

    def fingerprint(self) -> str:
        """The same for two models exactly when their rules and learned numbers are."""
        parts = [self.settings.trial.expert.items(), self.settings.training.policy.items()]
        digest = hashlib.sha256(repr(parts).encode())
        digest.update((self.plays or "").encode())
        for module in (self.expert, self.adviser):
            for tensor in module.state_dict().values():
                digest.update(tensor.cpu().double().numpy().tobytes())
        return digest.hexdigest()

    def check_items(self, names: Sequence[str] | None) -> None:
        own = self.problem.item_names or ()
        adviser = self.baselines[self.plays] if self.plays else self.policy
        if not (adviser.uses_item_statistics or self.expert.uses_item_statistics) or tuple(names or ()) == own:
            return
        known = set(own)
        unknown = [name for name in names or () if name not in known]
        other = "unnamed items" if names is None else listed(unknown) or "fewer of them, or another order"
        raise InputError(
            f"This model relies on statistics of its own items ({listed(own, 5)}) and was given {other}. "
            "For a model that takes any items, train with policy.item_statistics=false and an expert "
            "that has none. To give new items the statistics of a typical one, set new_items."
        )

    def for_items(self, problem: Problem, quiet: bool = False) -> "Model":
        """This model for other items. One that training never saw gets a typical item's statistics, and a notice."""
        place = {name: item for item, name in enumerate(self.problem.item_names or ())}
        if problem.item_names == self.problem.item_names or not place:
            return self
        tied = [part for part in (self.policy, self.expert, *self.baselines.values()) if part.uses_item_statistics]
        typical = typical_item([figure.numpy() for part in tied for figure in part.item_figures()])
        items = torch.tensor([place.get(name, typical) for name in problem.names])
        if (new := [name for name in problem.names if name not in place]) and not quiet:
            like = self.problem.name(typical)
            log.warning("Training never saw %s: each is taken to be like a typical item, %r.", listed(new), like)

        def changed(part: Any) -> Any:
            if part.uses_item_statistics:
                (part := copy.deepcopy(part)).take_items(items)
            return part

        baselines = {name: changed(baseline) for name, baseline in self.baselines.items()}
        policy, expert = changed(self.policy), changed(self.expert)
        return replace(self, problem=problem, policy=policy, expert=expert, baselines=baselines)

    def save(self, path: str | Path) -> None:
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        content = {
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
        return packed(content)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read `model.ckpt`, or a run folder's. No code in the file is run."""
        path = Path(path) / "model.ckpt" if Path(path).is_dir() else Path(path)
        return cls._of(read_checkpoint(path, "model", FORMAT), path)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls._of(_unpacked(data, "(stored)", "model", FORMAT), "(stored)")

    @classmethod
    def _of(cls, content: Mapping[str, Any], path: Path | str) -> Self:
        try:
            config = content["config"]
            settings = Settings.of(config)
            with torch.random.fork_rng(devices=[]):
                expert, policy = settings.trial.expert.build(Expert), settings.training.policy.build(Policy)
            restore(expert, content["expert"])
            restore(policy, content["state_dict"], older=content["format"] < WHOLE_POLICY)
            baselines = {name: BASELINES[name]() for name in content.get("baselines", {})}
            for name, baseline in baselines.items():
                restore(baseline, content["baselines"][name])
            problem = Problem.of(**content["problem"])
            later = content.get("seen"), content.get("plays"), content.get("days")
            return cls(config, problem, expert, policy, content["data_digest"], baselines, *later)
        except (KeyError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"model={path} is damaged, or does not fit its classes: a part is missing or has the wrong shape."
            ) from error


def on_cpu(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.detach().cpu().clone() for name, tensor in state.items()}


def packed(content: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def read_checkpoint(path: Path, kind: str, newest_format: int) -> dict[str, Any]:
    """Plain containers and tensors from a file of the given kind, with its checksums verified."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{kind}={path} cannot be read ({error.strerror}): {EXPECTED.format(kind)}.") from error
    return _unpacked(data, path, kind, newest_format)


def _unpacked(raw: bytes, path: Path | str, kind: str, newest_format: int) -> dict[str, Any]:
    data, expected = io.BytesIO(raw), EXPECTED.format(kind)
    try:
        if zipfile.ZipFile(data).testzip() is not None:
            raise zipfile.BadZipFile("wrong checksum")
        data.seek(0)
        content = torch.load(data, map_location="cpu", weights_only=True)
    except Exception as error:  # damage shows up as almost any exception
        raise InputError(f"{kind}={path} is damaged or of another kind: {expected}.") from error
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise InputError(f"{kind}={path} is another kind of file: {expected}.")
    check_format(f"{kind}={path}", content.get("format"), newest_format)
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
        policy.lay_out()
