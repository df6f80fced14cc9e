"""`lomar.inspect`."""

from pathlib import Path
from typing import Any

from lomar.api.finished import Run
from lomar.data.episodic import HELD_OUT
from lomar.data.inspection import Inspection, inspect_log
from lomar.data.tables.options import OPTIONS, Reading
from lomar.errors import InputError
from lomar.model import Model


def inspect(
    log: Any,
    items: Any = None,
    *,
    model: Run | str | Path | None = None,
    capacity: Any = None,
    budgets: bool = False,
    val_share: float | None = None,
    test_share: float | None = None,
    **options: Any,
) -> Inspection:
    """What lomar makes of a log: its files, columns and episodes, demand against capacity, and anything doubtful.

    `log`, `items` and `options` are those of `read_table`. With a `model`, its own settings are the defaults.
    """
    if unknown := sorted(options.keys() - OPTIONS):
        raise InputError(f"{unknown[0]} is not an option of lomar.inspect: expected one of {', '.join(OPTIONS)}.")
    path = model.model if isinstance(model, Run) else model
    own = Model.load(Path(path).expanduser()) if path else None
    saved = own.settings.trial.dataset.arguments if own else {}
    val_share = saved.get("val_share", HELD_OUT) if val_share is None else val_share
    test_share = saved.get("test_share", HELD_OUT) if test_share is None else test_share
    trained, budgets = ((own.problem, own.trained_on), own.problem.budgets) if own else (None, budgets)
    return inspect_log(log, items, Reading(**options), (val_share, test_share), capacity, budgets, trained)
