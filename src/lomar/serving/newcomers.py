"""The items that resets have added to a model's own, and letting go of those that are gone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lomar.matching import Problem

GONE_AFTER = 7  # episodes in a row without capacity


class Newcomer(NamedTuple):
    name: str
    last_present: int  # the number of the last episode in which it had capacity
    capacity: float | None = None  # that it had then; None is the median of the model's items

    def is_gone(self, episode: int) -> bool:
        return episode - self.last_present > GONE_AFTER


@dataclass(frozen=True)
class Newcomers:
    """They follow the model's items. A new one takes the position of one that is gone, so that no other moves."""

    items: tuple[Newcomer, ...] = ()

    @classmethod
    def of(cls, saved: Mapping[str, Any], episode: int) -> "Newcomers":
        """From `plain`. Where that has only the names, all count as present in `episode`."""
        names = saved["new_items"]
        last_present = saved.get("last_present") or [episode] * len(names)
        return cls(tuple(map(Newcomer, names, last_present, saved.get("last_capacity") or [None] * len(names))))

    def plain(self) -> dict[str, Any]:
        return {
            "new_items": list(self.names),
            "last_present": [own.last_present for own in self.items],
            "last_capacity": [own.capacity for own in self.items],
        }

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(own.name for own in self.items)

    def after(self, known: Problem, episode: int) -> Problem:
        """The model's items and these, with their usual capacities: what each last had, or none if it is gone."""
        if not self.items:
            return known
        problem = known.with_new_items(self.names)
        capacity = problem.capacity.tolist()
        for item, own in enumerate(self.items, known.n_items):
            capacity[item] = 0 if own.is_gone(episode) else own.capacity or capacity[item]
        return replace(problem, capacity=np.array(capacity))

    def joined(self, others: "Newcomers", is_known: Callable[[str], bool]) -> "Newcomers":
        """With those of the `others` that are not known yet, after its own."""
        added = {own.name: own for own in others.items if not is_known(own.name)}
        return Newcomers((*self.items, *added.values()))

    def taking(self, names: Sequence[Any], named: Mapping[str, Any], episode: int) -> "Newcomers":
        """With these new `names`. An item that is `named` for this episode keeps its position."""
        items = list(self.items)
        known = set(self.names)
        free = [at for at, own in enumerate(items) if own.is_gone(episode) and own.name not in named]
        new = [Newcomer(name, episode) for name in names if isinstance(name, str) and name not in known]
        for position, own in zip(free, new, strict=False):
            items[position] = own
        return Newcomers((*items, *new[len(free) :]))

    def present(self, problem: Problem, episode: int) -> "Newcomers":
        """Once an episode has begun with the capacities of `problem`."""
        sizes = problem.capacity[problem.n_items - len(self.items) :].tolist()
        pairs = zip(self.items, sizes, strict=True)
        return Newcomers(tuple(Newcomer(own.name, episode, size) if size else own for own, size in pairs))
