"""Solving a linear programme with HiGHS, and checking its answer against the programme as it was given.

HiGHS takes an entry under 1e-9 for 0, and its tolerances are absolute. So it can report success, and be far off.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lomar.errors import LomarError

TOLERANCE = 1e-6  # the share by which an answer may exceed a limit, or fall short of the optimum
MAGNIFIED = 2.0**12  # gains and rows are multiplied by this, so that less of them falls under HiGHS's thresholds
WAY_OUT = "This can happen where weights or capacities lie very far apart: leave out the extreme ones."


class Programme(NamedTuple):
    """Maximise `gains @ x`, with `rows @ x <= limits`, `balances @ x == 0` and `0 <= x <= most`.

    It must be scaled so that no entry of a row is far above 1, and no variable's `most` is far below 1.
    """

    gains: np.ndarray
    rows: sparse.csr_array
    limits: np.ndarray
    most: np.ndarray
    balances: sparse.csr_array | None = None


def solved(programme: Programme, method: str = "highs") -> np.ndarray:
    """An optimal x, at a corner. It raises rather than give any other."""
    gains, rows, limits, most, balances = programme
    scaled = programme._replace(gains=gains / gains.max() * MAGNIFIED, rows=rows * MAGNIFIED, limits=limits * MAGNIFIED)
    zeros = None if balances is None else np.zeros(balances.shape[0])
    bounds = np.column_stack([np.zeros(len(most)), most])
    found = linprog(-scaled.gains, scaled.rows, scaled.limits, balances, zeros, bounds, method)
    if not found.success:
        raise LomarError(f"HiGHS could not find the optimum: {found.message.rstrip('.')}. {WAY_OUT}")
    if not is_feasible(programme, found.x) or scaled.gains @ found.x < (1 - TOLERANCE) * _dual_bound(scaled, found):
        raise LomarError(f"HiGHS gave an optimum that does not stand up to a check. {WAY_OUT}")
    return found.x


def is_feasible(programme: Programme, x: np.ndarray) -> bool:
    excess = programme.rows @ x - programme.limits
    balanced = programme.balances is None or np.abs(programme.balances @ x).max() <= TOLERANCE
    return bool(balanced and (excess <= TOLERANCE * programme.limits.clip(1)).all())


def _dual_bound(programme: Programme, found: Any) -> float:
    """No x gains more than this, whatever prices were `found` for the rows."""
    prices = (-found.ineqlin.marginals).clip(0)
    surplus = programme.gains - prices @ programme.rows
    if programme.balances is not None:
        surplus += found.eqlin.marginals @ programme.balances
    return float(prices @ programme.limits + surplus.clip(0) @ programme.most)
