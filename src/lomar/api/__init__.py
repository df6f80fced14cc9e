"""`lomar.train`, `lomar.evaluate` and `lomar.refit`: what the commands do, as functions."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lomar.api.config import job_of, new_folder
from lomar.api.finished import Run
from lomar.api.inputs import dataset_settings
from lomar.api.process import leaving_no_trace
from lomar.errors import InputError
from lomar.model import Model
from lomar.runs.evaluating import evaluate_job
from lomar.runs.refit_days import paired
from lomar.runs.refitting import refit_job

__all__ = ["Run", "evaluate", "refit", "train"]


def train(
    log: Any = None, items: Any = None, out: str | Path | None = None, *, verbose: bool = True, **settings: Any
) -> Run:
    """Train a guarded policy, pick the best on validation data, test it, and write the run folder `out`.

    `log` is a path; a pandas, Polars or Arrow frame; or the name of a built-in dataset. `items` is a path or a frame.
    `settings` are those of `lomar-train`: `rho=0.8`, `expert="prices"`, `trainer={"max_steps": 100}`. A key of the
    groups `dataset`, `trainer`, `objective` or `optimizer` may also stand alone, as in `max_steps=100`.
    """
    if log is None and not {"resume", "dataset"} & settings.keys():
        raise InputError("lomar.train needs a log, or the name of a built-in dataset such as 'spatial'.")
    folder = Path(settings.get("resume") or out or new_folder()).expanduser()
    with leaving_no_trace(verbose), dataset_settings(log, items, folder) as data:
        from lomar.runs.training import train_job  # Lightning takes seconds to import

        result = train_job(job_of("config", folder, data, settings))
    if result is None:
        raise SystemExit(0)  # under torchrun or srun, only rank 0 has a run, and carries on with the program
    return Run(result)


def evaluate(
    model: Run | str | Path | None,
    log: Any = None,
    items: Any = None,
    out: str | Path | None = None,
    *,
    verbose: bool = True,
    **settings: Any,
) -> Any:
    """Test a model as `lomar-evaluate` does: with its own settings, except those given. Without one, just the expert.

    The other arguments are those of `train`. It returns a `Run`, or a list of them if `rho` is a list.
    """
    folder, path = Path(out or new_folder()).expanduser(), model.model if isinstance(model, Run) else model
    with leaving_no_trace(verbose), dataset_settings(log, items, folder) as data:
        saved = Model.load(Path(path).expanduser()).config if path else None
        results = evaluate_job(job_of("evaluate", folder, data, {**settings, "model": path}, saved))
    runs = [Run(result, Path(path) if path else None) for result in results]
    return runs[0] if results[0].folder == folder else runs


def refit(
    model: Run | str | Path,
    log: Any,
    items: Any = None,
    out: str | Path | None = None,
    *,
    days: int | None = None,
    new_items: bool = False,
    verbose: bool = True,
) -> Run:
    """Fit a model's prices, statistics and clock to the latest `days`, and write the run folder `out`.

    The days are those that the model remembers, and those of `log`: a path, a frame, the folder of an export, or a list
    of these. `items` is one table, or a list with one for each log. Both are read as the model's were.
    The network, the items, the expert's rule and the promise stay. Items that the model lacks are refused, unless
    `new_items` is set.
    """
    folder, path = Path(out or new_folder()).expanduser(), model.model if isinstance(model, Run) else model
    if path is None:
        raise InputError("lomar.refit needs a model: a run that has one, a run folder or a model.ckpt.")
    logs, tables = (list(own) if isinstance(own, list | tuple) else [own] for own in (log, items))
    with leaving_no_trace(verbose), ExitStack() as copies:
        paths = [copies.enter_context(dataset_settings(own, None, folder)).get("dataset.path") for own in logs]
        if not paths or None in paths:
            raise InputError(f"lomar.refit needs a log, as a path or a frame, and {log!r} is none.")
        listings = [copies.enter_context(dataset_settings(None, own, folder)).get("dataset.items") for own in tables]
        return Run(refit_job(path, paired(list(map(str, paths)), listings), folder, days, new_items))
