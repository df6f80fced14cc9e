"""A model as plain data: all that deciding needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from lomar.advisers.bid_prices.fitted import FittedBidPricePolicy
from lomar.advisers.fitted import FittedFollowing, FittedNetwork, FittedPaperPolicy, FittedPolicy
from lomar.fitted.base import BaseModel, fitting_its_classes
from lomar.fitted.files import Content, ModelFile, plain_bytes
from lomar.matching import Problem
from lomar.rules.base import FittedExpert
from lomar.rules.best import FITTED_BASELINES
from lomar.rules.compiled import FITTED_EXPERTS
from lomar.settings import Settings
from lomar.settings.parts import Part

_FITTED: list[type] = [*FITTED_EXPERTS, FittedBidPricePolicy, FittedPaperPolicy]
RECORDS = {own.__name__: own for own in _FITTED}


@dataclass(frozen=True)
class PlainModel(BaseModel[FittedExpert, FittedNetwork]):
    """Its expert and its policy are built in, and have compiled forms."""

    content: Content = field(default_factory=dict, repr=False)  # of its file, and so for the items of its training

    @classmethod
    def of(cls, file: ModelFile) -> Self:
        content = file.content()
        with fitting_its_classes(file.name):
            expert, policy = _parts(content["config"])
            return cls(
                config=content["config"],
                problem=Problem.of(**content["problem"]),
                expert=_record_of(expert).of(content["expert"], expert.arguments),
                policy=_record_of(policy).of(content["state_dict"], policy.arguments),
                data_digest=content["data_digest"],
                baselines={name: FITTED_BASELINES[name].of(own, {}) for name, own in content["baselines"].items()},
                seen=content.get("seen"),
                plays=content.get("plays"),
                content=content,
            )

    @cached_property
    def adviser(self) -> FittedPolicy:
        return FittedFollowing(rule=self.baselines[self.plays]) if self.plays else self.policy

    def to_bytes(self) -> bytes:
        return plain_bytes(self.content)

    def _learned_numbers(self) -> Iterator[np.ndarray]:
        yield from self.content["expert"].values()
        yield from (self.content["baselines"][self.plays] if self.plays else self.content["state_dict"]).values()


def parts_without_compiled_form(config: Mapping[str, Any]) -> list[str]:
    """The classes that a model's config names and that only PyTorch can play."""
    return [part.target for part in _parts(config) if _record_of(part) is None]


def _parts(config: Mapping[str, Any]) -> tuple[Part, Part]:
    settings = Settings.of(config)
    return settings.trial.expert, settings.training.policy


def _record_of(part: Part) -> Any:
    """The `Fitted` class, or None."""
    module, _, name = part.target.replace(":", ".").rpartition(".")
    home = {"expert": "lomar.experts.", "policy": "lomar.policies."}[part.key]
    return RECORDS.get(f"Fitted{name}") if f"{module}.".startswith(home) else None
