"""What a model is, whether its expert and policy are plain data or PyTorch modules."""

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np

from lomar.data.seen import TrainedOn
from lomar.errors import InputError
from lomar.matching import Problem, Promise
from lomar.matching.players import Player
from lomar.prices.typical import typical_item
from lomar.settings import Settings
from lomar.text import listed

AnyExpert = TypeVar("AnyExpert", bound=Player, covariant=True)
AnyPolicy = TypeVar("AnyPolicy", bound=Player, covariant=True)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BaseModel(ABC, Generic[AnyExpert, AnyPolicy]):
    """A trained policy with its expert and settings."""

    config: dict[str, Any]  # the resolved config that it was trained with
    problem: Problem
    expert: AnyExpert
    policy: AnyPolicy
    data_digest: str | None = None  # of the table that it was trained on
    baselines: dict[str, AnyExpert] = field(default_factory=dict)  # fitted on the same data
    seen: dict[str, Any] | None = None  # as `Dataset.seen` gave it
    plays: str | None = None  # the baseline that advises in the policy's place, as it did better on held-out episodes
    days: dict[str, Any] | None = None  # the latest that it was fitted to, as `data.remembered` has them, for a refit

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", self.problem.numpy())

    @property
    @abstractmethod
    def adviser(self) -> Player:
        """The policy, or the baseline that `plays` in its place."""

    @abstractmethod
    def to_bytes(self) -> bytes:
        """As a file."""

    @abstractmethod
    def _learned_numbers(self) -> Iterator[np.ndarray]:
        """Those of the expert and then of the adviser, in the order in which a file holds them."""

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

    @property
    def best_rule(self) -> str | None:
        """The baseline that `expert=best` stands for; None for any other expert."""
        return getattr(self.expert, "chosen", None) if self.expert.class_name == "Best" else None

    @property
    def unit(self) -> float:
        """The mean edge weight in the training data."""
        return float(self.policy.unit)  # type: ignore[attr-defined]

    def fingerprint(self) -> str:
        """The same for two models exactly when their rules and learned numbers are."""
        parts = [self.settings.trial.expert.items(), self.settings.training.policy.items()]
        digest = hashlib.sha256(repr(parts).encode())
        digest.update((self.plays or "").encode())
        for values in self._learned_numbers():
            digest.update(values.astype(np.float64).tobytes())
        return digest.hexdigest()

    def check_items(self, names: Sequence[str] | None) -> None:
        own = self.problem.item_names or ()
        adviser = self.baselines[self.plays] if self.plays else self.policy
        if not (adviser.uses_item_statistics or self.expert.uses_item_statistics) or tuple(names or ()) == own:
            return
        if self.problem.bundles:
            raise InputError(
                f"This model's bundles are made of its own items ({listed(own, 5)}), and it takes no others."
            )
        known = set(own)
        unknown = [name for name in names or () if name not in known]
        other = "unnamed items" if names is None else listed(unknown) or "fewer of them, or another order"
        raise InputError(
            f"This model relies on statistics of its own items ({listed(own, 5)}) and was given {other}. "
            "For a model that takes any items, train with policy.item_statistics=false and an expert "
            "that has none. To give new items the statistics of a typical one, set new_items."
        )

    def for_items(self, problem: Problem, quiet: bool = False) -> Self:
        """This model for other items. One that training never saw gets a typical item's statistics, and a notice."""
        place = {name: item for item, name in enumerate(self.problem.item_names or ())}
        if problem.item_names == self.problem.item_names or not place:
            return self
        parts: list[Player] = [self.policy, self.expert, *self.baselines.values()]
        tied = [part for part in parts if part.uses_item_statistics]
        typical = typical_item([np.asarray(figure) for part in tied for figure in part.item_figures()])
        items = np.array([place.get(name, typical) for name in problem.names])
        if (new := [name for name in problem.names if name not in place]) and not quiet:
            like = self.problem.name(typical)
            log.warning("Training never saw %s: each is taken to be like a typical item, %r.", listed(new), like)

        def changed(part: Any) -> Any:
            return part.for_items(items) if part.uses_item_statistics else part

        baselines = {name: changed(baseline) for name, baseline in self.baselines.items()}
        return replace(
            self, problem=problem, policy=changed(self.policy), expert=changed(self.expert), baselines=baselines
        )


@contextmanager
def fitting_its_classes(name: str | Path) -> Iterator[None]:
    """Around the making of a model from a file's content."""
    try:
        yield
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"model={name} is damaged, or does not fit its classes: a part is missing or has the wrong shape."
        ) from error
