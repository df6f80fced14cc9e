"""Hints for a generated instance. They are made from its offline optimum, and so know the future."""

import numpy as np

from lomar.errors import refuse
from lomar.modes.solvers import best_matching


def noisy_hints(weights: np.ndarray, capacity: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """[T, U] 1 on the edge that the optimum gives each arrival or, with the chance `noise`, on a random move's.

    A random move is the skip or any edge to an item that has places, all equally likely. A skip has no hint.
    The draws do not depend on `noise`, so an arrival that is random at one level is just as random at a higher one.
    """
    possible = (weights > 0) & (capacity > 0)
    optimal = np.zeros_like(possible)
    optimal[best_matching(weights, capacity)] = True

    for_noise, for_move = rng.random((2, len(weights), 1))
    place = np.floor(for_move * (1 + possible.sum(1, keepdims=True)))  # among the possible edges, from 1; 0 is the skip
    random = possible.cumsum(1) == place
    return (np.where(for_noise < noise, random, optimal) & possible).astype(np.float64)


def check_no_noise(hint_noise: float | None) -> None:
    """For a log, whose hints are not generated."""
    if hint_noise is not None:
        refuse("dataset.hint_noise", hint_noise, "null for a log; name a column of hints with dataset.columns.hint")
