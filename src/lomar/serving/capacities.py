"""Checking a change of capacities in the middle of an episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lomar.engines.episode import Episode
from lomar.errors import InputError, refuse
from lomar.matching import Problem


def capacities_after(problem: Problem, present: np.ndarray, given: Any) -> np.ndarray:
    """[U] A mapping by name changes only the items that it names."""
    if given is None:
        refuse("capacity", given, "a number, one for each item, or a mapping by name")
    named = problem.with_capacity(given).capacity
    if not isinstance(given, Mapping):
        return named
    return np.where([name in given for name in problem.names], named, present)


def with_free_disposal(episode: Episode, problem: Problem, wanted: np.ndarray) -> tuple[np.ndarray, frozenset[int]]:
    """The ledgers' capacities, and the items that are closed to new arrivals.

    No change may alter which past matches count. So an item that is given 0 keeps its places, and is only closed.
    """
    capacity = episode.capacity
    used = capacity - np.minimum(*(episode.room((), 0.0, theirs) for theirs in (False, True)))
    resized = (wanted != capacity) & (wanted > 0)
    for item in np.flatnonzero(resized & (used > 0) & ((wanted < used) | (used == capacity)))[:1]:
        raise InputError(
            f"With free disposal, a capacity of {wanted[item]:g} for item {problem.name(item)} would change what past "
            f"matches earn. Give 0 to close it to new arrivals, or {capacity[item]:g} to open it again."
        )
    closed = np.flatnonzero((wanted == 0) & (capacity > 0))
    return np.where(resized, wanted, capacity), frozenset(closed.tolist())
