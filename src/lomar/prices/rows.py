"""Reading the day and re-solving for the tensor engine, which has no forms of its own: neither suits a batch.

That engine keeps a memory as one row of numbers for each episode. Here its parts are viewed as records.
"""

import numpy as np

from lomar.machine.jit import kernel
from lomar.matching.arrival import arrival_at
from lomar.matching.edges import Edges
from lomar.modes.base import CompiledLedger
from lomar.prices.resolving import SOLVING, Forecast, resolve
from lomar.prices.today import DAY, ITEM_TODAY, Today, Usual, read_arrival


def row_type(n_items: int, solving: bool) -> np.dtype:
    return np.dtype([("day", DAY, 1), ("items", ITEM_TODAY, n_items), ("solving", SOLVING, n_items * solving)])


def read_rows(usual: Usual, rows: np.ndarray, arrivals: Edges, t: int, horizon: int) -> None:
    """Take each episode's arrival into its row, in place."""
    days, items = np.ascontiguousarray(rows["day"]), np.ascontiguousarray(rows["items"])
    _read(usual, days, items, arrivals, t, float(horizon))
    rows["day"], rows["items"] = days, items


def solve_rows(
    forecast: Forecast,
    prices: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    empty: CompiledLedger,
    used: np.ndarray,
    t: int,
) -> None:
    """`used` [B, U] is what each episode has on its ledger."""
    days, items, solving = (np.ascontiguousarray(rows[name]) for name in ("day", "items", "solving"))
    _solve(forecast, prices, steps, days, items, solving, empty, np.ascontiguousarray(used), t)
    rows["solving"] = solving


@kernel
def _read(usual: Usual, days: np.ndarray, items: np.ndarray, arrivals: Edges, t: int, horizon: float) -> None:
    for episode in range(len(days)):
        read_arrival(usual, Today(days[episode], items[episode]), arrival_at(arrivals, episode, t, horizon), horizon)


@kernel
def _solve(
    forecast: Forecast,
    prices: np.ndarray,
    steps: np.ndarray,
    days: np.ndarray,
    items: np.ndarray,
    solving: np.ndarray,
    ledger: CompiledLedger,
    used: np.ndarray,
    t: int,
) -> None:
    for episode in range(len(days)):
        for item in range(len(prices)):
            ledger.used[item] = used[episode, item]
        resolve(forecast, prices, steps, solving[episode], Today(days[episode], items[episode]), ledger, t)
