"""The forms in which a caller may hold an arrival: a pandas Series, ids of any type, and costs in place of weights."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lomar.data.tables.worth import savings
from lomar.errors import InputError, is_array, is_number

made = tuple.__new__  # a named tuple from all of its fields, in less than half the usual time


def from_series(series: Any, knows: Callable[[Any], bool], absent: float | None) -> dict[Any, Any] | list[Any]:
    """By its labels, unless they are just row numbers. A missing value is no edge, as in a wide table."""
    labels = series.index.tolist()
    values = series.astype(object).where(series.notna(), absent).tolist()
    if type(series.index).__name__ == "RangeIndex" and not all(map(knows, labels)):
        return values
    if len(set(labels)) < len(labels):
        raise InputError("The Series names an item twice.")
    return dict(zip(labels, values, strict=True))


def as_savings(costs: Any, unserved_cost: float) -> Any:
    """In the same form. None, NaN and infinity are no edge. What is no sequence of costs is left to be refused."""
    if isinstance(costs, Mapping):
        return dict(zip(costs, as_savings(list(costs.values()), unserved_cost), strict=True))
    costs = costs.tolist() if is_array(costs) else costs
    if isinstance(costs, str | bytes) or not isinstance(costs, Sequence):
        return costs
    for cost in costs:
        if cost is not None and (not is_number(cost) or cost < 0):
            raise InputError(f"The cost {cost!r:.60} is not a number of at least 0.")
    capped = [math.inf if cost is None else min(cost, unserved_cost) for cost in costs]
    return savings(np.array(capped, dtype=np.float64), unserved_cost).tolist()


def as_sequence(values: Any) -> Any:
    """None for a single value. NumPy's spans of time stay what they are, as Python's cannot hold nanoseconds."""
    if is_array(values) and values.ndim:
        return values if isinstance(values, np.ndarray) and values.dtype.kind == "m" else values.tolist()
    return values if isinstance(values, Sequence) and not isinstance(values, str | bytes) else None
