"""Turning a caller's weights and moves into checked ones, by the names or positions of the items or bundles."""

import math
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from lomar.errors import InputError, is_array, is_number
from lomar.matching import SKIP, Problem
from lomar.matching.decision import ArrivalEdges, Space
from lomar.matching.fields import Field
from lomar.modes import mode_of
from lomar.serving.forms import as_savings, as_sequence, from_series
from lomar.serving.lookup import Lookup
from lomar.serving.names import NameTable
from lomar.text import listed

Weights = Sequence[float] | np.ndarray | Mapping[Any, float]  # or a tensor, or a pandas Series
Move = int | str | None  # the index or name of an item or, with bundles, of a bundle; or None to skip

NO_NEW_ITEMS = "Capacities are by item, and not by bundle; and where there are bundles, no item can be added"


class ArrivalReader:
    def __init__(self, problem: Problem, unserved_cost: float | None = None) -> None:
        """With `unserved_cost`, an arrival gives costs."""
        self.problem = problem
        self.timed = mode_of(problem).timed
        self._unserved_cost = unserved_cost
        self.items = Lookup(problem.names, "item")  # which have capacities
        self.choices = Lookup(problem.choice_names, "bundle") if problem.bundles else self.items  # and these, weights
        self._n_choices = problem.n_choices
        self._all_choices = np.arange(problem.n_choices, dtype=np.int32)
        bounds = problem.w_max.clip(max=sys.float_info.max)  # so that no infinite weight passes
        self._names = NameTable.of(self.choices.names, bounds)
        self.d_min = [] if problem.d_min is None else problem.d_min.tolist()
        self.longest_d_min = max(self.d_min, default=0.0)

    def edges(self, weights: Weights, space: Space = ArrivalEdges.empty) -> ArrivalEdges:
        """It shares no memory with the caller's weights. By name, its cost does not depend on the number of items."""
        if not isinstance(weights, dict) and hasattr(weights, "iloc") and getattr(weights, "ndim", 0) == 1:
            weights = from_series(weights, self.choices.knows, math.inf if self._unserved_cost else 0)
        if self._unserved_cost:
            weights = as_savings(weights, self._unserved_cost)
        if isinstance(weights, dict) and (found := self._names.offer(weights, space)):
            return found
        if isinstance(weights, Mapping):
            items = np.array([self.choices.position(name) for name in weights], dtype=np.int32)
            if len(set(items.tolist())) < len(items):
                one = self.choices.a_kind.capitalize()
                raise InputError(f"{one} is named twice, in two spellings, among {listed(list(weights))}.")
            order = items.argsort()
            items = items[order]
            values = _numbers(list(weights.values()))[order]
        else:
            items = self._all_choices
            values = _numbers(weights)
        if values.shape != items.shape:
            expected = f"{len(items)} weights, one for each {self.choices.kind}"
            raise InputError(f"Expected {expected}, and got shape {list(values.shape)}.")
        if len(values) and not (values.min() >= 0 and values.max() <= self._names.least_bound):
            self.problem.check(values, items=items)
        edges = values.nonzero()
        return ArrivalEdges(items[edges], values[edges])

    def move(self, role: str, move: Any) -> int:
        """A choice's index, or `SKIP`."""
        if type(move) is int and 0 <= move < self._n_choices:
            return move
        if is_array(move) and move.ndim == 0:
            move = move.item()
        if move is None:
            move = SKIP
        elif isinstance(move, str):
            move = self.choices.position(move)
        elif isinstance(move, bool) or not isinstance(move, Integral) or not 0 <= int(move) < self._n_choices:
            allowed = f"{self.choices.a_kind}'s name, its index from 0 to {self._n_choices - 1}, or None to skip"
            raise InputError(f"{role}={move!r} is not a move: expected {allowed}.")
        return int(move)

    def capacities(self, given: Any, absent: float | None = 0) -> Any:
        """As they were `given`, but a mapping has the items' own names. Without bundles, it may name new items."""
        named = self.items.by_name(given, absent)
        must_be_known = named if self.problem.bundles and isinstance(named, Mapping) else ()
        if unknown := [name for name in must_be_known if not self.items.knows(name)]:
            raise InputError(f"capacity names unknown items, {listed(unknown)}. {NO_NEW_ITEMS}.")
        return named

    def of_edges(self, field: Field, items: list[int], given: Any) -> Sequence[Any]:
        """What was `given` for each of the `items`: as one value for all, or in the form of the weights."""
        if type(given) is float:
            return [given] * len(items)
        if isinstance(given, Mapping) or hasattr(given, "iloc"):
            names = [self.problem.name(item) for item in items]
            if not (isinstance(given, dict) and all(map(given.__contains__, names))):
                given = self.choices.by_name(given, None if field.plain else 0)
            if isinstance(given, Mapping):
                return [given.get(name) for name in names]
        if (values := as_sequence(given)) is None:
            return [given[()] if isinstance(given, np.ndarray) else given] * len(items)
        if len(values) != self._n_choices:
            expected = "one number, or in the form of the weights"
            raise InputError(f"Expected {field.name} as {expected}, and got {given!r:.60}.")
        return [values[item] for item in items]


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
