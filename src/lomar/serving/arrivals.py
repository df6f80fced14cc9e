"""Turning a caller's weights and moves into checked ones, by the items' names or positions."""

import itertools
import math
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from lomar.data.tables.ids import id_of
from lomar.errors import InputError, is_array, is_number
from lomar.matching import SKIP, Problem
from lomar.matching.decision import ArrivalEdges, Space
from lomar.matching.fields import Field
from lomar.modes import mode_of
from lomar.serving.forms import as_savings, as_sequence, from_series
from lomar.serving.names import NameTable
from lomar.text import listed

Weights = Sequence[float] | np.ndarray | Mapping[Any, float]  # or a tensor, or a pandas Series
Move = int | str | None  # an item's index or name, or None to skip


class ArrivalReader:
    def __init__(self, problem: Problem, unserved_cost: float | None = None) -> None:
        """With `unserved_cost`, an arrival gives costs."""
        self.problem = problem
        self.timed = mode_of(problem).timed
        self._unserved_cost = unserved_cost
        self._index = {name: item for item, name in enumerate(problem.names)}
        self._all_items = np.arange(problem.n_items, dtype=np.int32)
        bounds = problem.w_max.clip(max=sys.float_info.max)  # so that no infinite weight passes
        self._names = NameTable.of(problem.names, bounds)
        self.d_min = [] if problem.d_min is None else problem.d_min.tolist()
        self.longest_d_min = max(self.d_min, default=0.0)

    def edges(self, weights: Weights, space: Space = ArrivalEdges.empty) -> ArrivalEdges:
        """It shares no memory with the caller's weights. By name, its cost does not depend on the number of items."""
        if not isinstance(weights, dict) and hasattr(weights, "iloc") and getattr(weights, "ndim", 0) == 1:
            weights = from_series(weights, self.knows, math.inf if self._unserved_cost else 0)
        if self._unserved_cost:
            weights = as_savings(weights, self._unserved_cost)
        if isinstance(weights, dict) and (found := self._names.offer(weights, space)):
            return found
        if isinstance(weights, Mapping):
            items = np.array([self._item(name) for name in weights], dtype=np.int32)
            if len(set(items.tolist())) < len(items):
                raise InputError(f"An item is named twice, in two spellings, among {listed(list(weights))}.")
            order = items.argsort()
            items = items[order]
            values = _numbers(list(weights.values()))[order]
        else:
            items = self._all_items
            values = _numbers(weights)
        if values.shape != items.shape:
            raise InputError(f"Expected {len(items)} weights, one for each item, and got shape {list(values.shape)}.")
        if len(values) and not (values.min() >= 0 and values.max() <= self._names.least_bound):
            self.problem.check(values, items=items)
        edges = values.nonzero()
        return ArrivalEdges(items[edges], values[edges])

    def move(self, role: str, move: Any) -> int:
        """An item's index, or `SKIP`."""
        if type(move) is int and 0 <= move < len(self._index):
            return move
        if is_array(move) and move.ndim == 0:
            move = move.item()
        if move is None:
            move = SKIP
        elif isinstance(move, str):
            move = self._item(move)
        elif isinstance(move, bool) or not isinstance(move, Integral) or not 0 <= int(move) < len(self._index):
            allowed = f"an item's name, its index from 0 to {len(self._index) - 1}, or None to skip"
            raise InputError(f"{role}={move!r} is not a move: expected {allowed}.")
        return int(move)

    def of_edges(self, field: Field, items: list[int], given: Any) -> Sequence[Any]:
        """What was `given` for each of the `items`: as one value for all, or in the form of the weights."""
        if type(given) is float:
            return [given] * len(items)
        if isinstance(given, Mapping) or hasattr(given, "iloc"):
            names = [self.problem.name(item) for item in items]
            if not (isinstance(given, dict) and all(map(given.__contains__, names))):
                given = self.by_name(given, None if field.plain else 0)
            if isinstance(given, Mapping):
                return [given.get(name) for name in names]
        if (values := as_sequence(given)) is None:
            return [given[()] if isinstance(given, np.ndarray) else given] * len(items)
        if len(values) != self.problem.n_items:
            expected = "one number, or in the form of the weights"
            raise InputError(f"Expected {field.name} as {expected}, and got {given!r:.60}.")
        return [values[item] for item in items]

    def knows(self, name: Any) -> bool:
        return name in self._index or id_of(name) in self._by_id

    def index_of(self, name: Any) -> int | None:
        return self._item(name) if self.knows(name) else None

    def by_name(self, values: Any, absent: float | None = 0) -> Any:
        """A mapping or a Series with the items' own names for keys, however it spelled their ids."""
        values = from_series(values, self.knows, absent) if hasattr(values, "iloc") else values
        if not isinstance(values, Mapping):
            return values
        return {self.problem.name(self._item(key)) if self.knows(key) else id_of(key): values[key] for key in values}

    @cached_property
    def _by_id(self) -> dict[str, int]:
        return {id_of(name): item for name, item in self._index.items()}

    def _item(self, name: Any) -> int:
        if (item := self._index.get(name)) is None and (item := self._by_id.get(id_of(name))) is None:
            raise InputError(f"Unknown item {name!r}: the items are {listed(list(itertools.islice(self._index, 9)))}.")
        return item


def _numbers(values: Any) -> np.ndarray:
    if not isinstance(values, (list, np.ndarray)) and is_array(values):  # a tensor
        values = values.detach().cpu().double().numpy()
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return values.astype(np.float64)
    if isinstance(values, str | bytes) or not isinstance(values, Sequence | np.ndarray):
        raise InputError(f"Expected weights as a sequence, an array or a mapping by name, and got {values!r:.60}.")
    for value in () if set(map(type, values)) <= {float, int} else values:
        if not is_number(value):
            raise InputError(f"The weight {value!r:.60} is not a number.")
    try:
        return np.array(values, dtype=np.float64)
    except OverflowError as error:
        raise InputError("A weight is too large for a float.") from error
