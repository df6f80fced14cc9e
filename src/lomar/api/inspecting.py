"""`lomar.inspect`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lomar.api.finished import Run, model_path
from lomar.data.episodic import HELD_OUT
from lomar.data.inspection import Inspection, inspect_log
from lomar.data.tables.options import OPTIONS, Reading
from lomar.errors import InputError
from lomar.model import Model
from lomar.modes import mode_of


def inspect(
    log: Any,
    items: Any = None,
    *,
    bundles: Any = None,
    model: Run | str | Path | None = None,
    capacity: Any = None,
    budgets: bool = False,
    val_share: float | None = None,
    test_share: float | None = None,
    **options: Any,
) -> Inspection:
    """Show what lomar makes of a log, without training on it. Nothing is written.

    Parameters
    ----------
    log : str, Path or frame
        The path of a table or of a folder of them; or a pandas, Polars or Arrow frame.
    items : str, Path or frame, optional
        A table of the log's items, with the columns `item`, `capacity` and `w_max`.
    bundles : str, Path or frame, optional
        A table of `bundle`, `item`, `size` and `w_max`. With a `model` that has bundles, it is not needed.
    model : Run, str or Path, optional
        A run, a run folder or a `model.ckpt`. The log is then read as the model's own was, and compared with its items.
    capacity : number, sequence or mapping, optional
        One for all items, one for each, or a mapping by name.
    budgets : bool, default False
        Whether capacities are money, as with `disposal="budget"`. With a `model`, its own mode counts.
    val_share, test_share : float, optional
        The shares of the episodes for validation and for the test. By default they are the model's, or else 0.15.
    **options
        The keywords of `read_table` that settle what a file leaves open, such as `columns` or `period`.

    Returns
    -------
    Inspection
        Print it, or read its `files`, its `columns` with their roles, its `episodes` with their split, demand and
        capacity, and its `warnings` about anything doubtful. With bundles, its `items` have demand and capacity too.
        Its `suggestions` name a setting that would help, such as `dataset.until`.

    Raises
    ------
    ValueError
        If a table or the model cannot be read, or an option is unknown or not allowed.

    Examples
    --------
    >>> print(lomar.inspect("log.csv", items="items.csv"))
    """
    if unknown := sorted(options.keys() - OPTIONS):
        raise InputError(f"{unknown[0]} is not an option of lomar.inspect: expected one of {', '.join(OPTIONS)}.")
    saved: Mapping[str, Any] = {}
    trained = None
    if path := model_path(model):
        loaded = Model.load(Path(path).expanduser())
        saved = loaded.settings.trial.dataset.arguments
        trained = (loaded.problem, loaded.trained_on)
        budgets = mode_of(loaded.problem).money
    if val_share is None:
        val_share = saved.get("val_share", HELD_OUT)
    if test_share is None:
        test_share = saved.get("test_share", HELD_OUT)
    return inspect_log(log, items, Reading(**options), (val_share, test_share), capacity, budgets, trained, bundles)
