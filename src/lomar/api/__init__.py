"""What the commands do, as functions; and their parts, for a `Trainer` of your own."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lomar.api.config import job_of, new_folder
from lomar.api.finished import Run, model_path
from lomar.api.inputs import dataset_settings
from lomar.api.process import leaving_no_trace
from lomar.errors import InputError
from lomar.model import Model
from lomar.runs.evaluating import evaluate_job
from lomar.runs.refit_days import paired
from lomar.runs.refitting import refit_job
from lomar.settings import Settings

if TYPE_CHECKING:
    from lomar.training import Lomar, MatchingData

__all__ = ["Run", "evaluate", "lightning", "refit", "train"]


def train(
    log: Any = None,
    items: Any = None,
    out: str | Path | None = None,
    *,
    bundles: Any = None,
    verbose: bool = True,
    **settings: Any,
) -> Run:
    """Train a guarded policy, pick the best on validation data, test it, and write a run folder.

    Parameters
    ----------
    log : str, Path or frame, optional
        The path of a table or of a folder of them; a pandas, Polars or Arrow frame; or the name of a built-in dataset,
        such as "spatial". It may be left out if `settings` has `dataset` or `resume`.
    items : str, Path or frame, optional
        A table of the log's items, with the columns `item`, `capacity` and `w_max`.
    out : str or Path, optional
        The run folder. By default it is a new one in the user's data folder. With `resume`, it is that run's.
    bundles : str, Path or frame, optional
        A table with the columns `bundle` and `item`, and optionally `size` and `w_max`. The log then names bundles.
    verbose : bool, default True
        Whether to show progress. Warnings are shown either way.
    **settings
        Those of `lomar train`, such as `rho=0.8`, `expert="prices"` or `trainer={"max_steps": 100}`. A key of the
        groups `dataset`, `trainer`, `objective` or `optimizer` may also stand alone, as in `max_steps=100`.
        Unlike the command's, the default `logger` is "csv".

    Returns
    -------
    Run
        Its `metrics` have the test's figures, and its `matcher()` decides new arrivals.

    Raises
    ------
    ValueError
        If a setting or a table cannot be used, or if `out` is in use, or holds a finished run or one with other
        settings. An unfinished run with the same settings is carried on.
    lomar.errors.LomarError
        If training cannot go on, as when the loss is not finite, or a file cannot be written.
    KeyboardInterrupt
        If it is interrupted. During training the step is saved first, and `resume=out` carries on from there.
    SystemExit
        Under `torchrun` or `srun`, with status 0 on every rank but the first, once training has ended.

    Examples
    --------
    >>> run = lomar.train("log.csv", items="items.csv", rho=0.8)
    >>> reward = run.metrics["test"]["lomar"]["avg"]
    >>> decision = run.matcher().step({"north": 3.0})
    """
    if log is None and not {"resume", "dataset"} & settings.keys():
        raise InputError("lomar.train needs a log, or the name of a built-in dataset such as 'spatial'.")
    folder = Path(settings.get("resume") or out or new_folder()).expanduser()
    with leaving_no_trace(verbose), dataset_settings(log, items, folder, bundles) as data:
        from lomar.runs.training import train_job  # Lightning takes seconds to import

        result = train_job(job_of("config", folder, data, settings))
    if result is None:
        raise SystemExit(0)  # under torchrun or srun, only rank 0 has a run, and carries on with the program
    return Run(result)


def lightning(
    log: Any = None,
    items: Any = None,
    out: str | Path | None = None,
    *,
    bundles: Any = None,
    verbose: bool = True,
    **settings: Any,
) -> tuple["Lomar", "MatchingData"]:
    """Read the log and fit the starting point, as `train` does, and leave the training to a `Trainer` of your own.

    Parameters
    ----------
    log, items, bundles, verbose, **settings
        As for `train`. Callbacks, loggers and Lightning's own arguments go to your `Trainer`. If that has no
        `max_steps` or `max_epochs`, training is as long as that of `train`.
    out : str or Path, optional
        Where a frame is saved, as the model names its log. Nothing else is written.

    Returns
    -------
    module : lomar.training.Lomar
        Its `matcher()` decides new arrivals, and `save(folder)` writes the model.
    datamodule : lomar.training.MatchingData

    Raises
    ------
    ValueError
        If a setting or a table cannot be used.

    Examples
    --------
    >>> module, data = lomar.lightning("log.csv", items="items.csv", rho=0.8)
    >>> pytorch_lightning.Trainer(max_steps=200).fit(module, datamodule=data)
    """
    if log is None and "dataset" not in settings:
        raise InputError("lomar.lightning needs a log, or the name of a built-in dataset such as 'spatial'.")
    folder = Path(out or new_folder()).expanduser()
    with leaving_no_trace(verbose), dataset_settings(log, items, folder, bundles) as data:
        from lomar.training.fitting import Fitting

        job = Settings.of(job_of("config", folder, data, settings).config)
        for name in (*job.training.trainer_arguments, *({"callbacks", "resume"} & settings.keys())):
            raise InputError(f"lomar.lightning makes no Trainer, so nothing would read {name}: give it to your own.")
        fitting = Fitting.of(job)
    return fitting.module, fitting.data()


def evaluate(
    model: Run | str | Path | None,
    log: Any = None,
    items: Any = None,
    out: str | Path | None = None,
    *,
    bundles: Any = None,
    verbose: bool = True,
    **settings: Any,
) -> Any:
    """Test a model, with its own settings except those that are given, and write a run folder.

    Parameters
    ----------
    model : Run, str, Path or None
        A run, a run folder or a `model.ckpt`. With None, just the expert, the baselines and OPT are tested.
    log, items, bundles : optional
        As for `train`. By default the model is tested on the dataset that it was trained on, with its own bundles.
    out : str or Path, optional
        The run folder. By default it is a new one in the user's data folder.
    verbose : bool, default True
        Whether to show progress. Warnings are shown either way.
    **settings
        Those of `lomar evaluate`, written as for `train`. `rho` may be a list.

    Returns
    -------
    Run or list of Run
        A list if `rho` is one, with a run for each different value, in a subfolder of `out`.

    Raises
    ------
    ValueError
        If the model, a setting or a table cannot be used; if a setting is one of training, such as `policy`; or if
        `out` is in use or holds results already.

    Examples
    --------
    >>> loose, strict = lomar.evaluate(run, rho=[0.5, 0.9])
    """
    folder = Path(out or new_folder()).expanduser()
    path = model_path(model)
    with leaving_no_trace(verbose), dataset_settings(log, items, folder, bundles) as data:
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
    bundles: Any = None,
    days: int | None = None,
    new_items: bool = False,
    verbose: bool = True,
) -> Run:
    """Fit a model's prices, statistics and clock to the latest days, and write a run folder with the new model.

    The network, the expert's rule and the promise stay as they are, and so does the old model's file.

    Parameters
    ----------
    model : Run, str or Path
        A run, a run folder or a `model.ckpt`.
    log : str, Path, frame, or a list of these
        Days to add to those that the model remembers. A path may be the folder of an export. Each log is read as the
        model's own was.
    items : str, Path, frame, or a list of these, optional
        One items table for all logs, or one for each. By default an export has its own, and any other log has the
        model's capacities.
    out : str or Path, optional
        The run folder. By default it is a new one in the user's data folder.
    bundles : str, Path or frame, optional
        The model has its bundles already. A table is checked against them, and may change their `w_max`.
    days : int, optional
        How many of the latest days to fit to. By default, those that hold 4 million edges, but at least ten.
    new_items : bool, default False
        Whether items that the model lacks may join it, after its own.
    verbose : bool, default True
        Whether to show progress. Warnings are shown either way.

    Returns
    -------
    Run
        Its `metrics` have a section `refit`, and no `test`.

    Raises
    ------
    ValueError
        If the model or a table cannot be used; if a log has no edges, or has items that the model lacks and new ones
        are not allowed; or if `out` is in use or holds results already.

    Notes
    -----
    A model remembers as many of its latest days as hold two million edges, and at least four. A day that it knows
    already counts once. The prices of its expert and baselines are fitted again too, but a number that was given to
    the expert, such as `eta`, stays.

    A day with under a quarter of the usual arrivals, or one that ends far too early, is taken to be cut short and is
    left out, unless three such days follow each other.

    A refit looks for the days on which the log clearly changed: in its number of arrivals, in its weights overall or
    by item, or in its times. One newest day is enough if it lies far outside the usual variation. The expected number
    of arrivals and the clock then come from the days since the last change. Prices from so few days would be noisy, so
    the earlier days still count, with their weights scaled and their arrivals thinned or merged to match. Each item's
    weights and the clock move only as far as the new days show them to differ by more than chance.

    If capacities differ by day, each item gets what it had on most of the last seven days, or else on the last. An
    export changes no capacity that the model has. A new item that is gone again, or came only for a day, does not join.

    Examples
    --------
    >>> matcher = lomar.refit(run, "last-week.csv").matcher()
    """
    folder = Path(out or new_folder()).expanduser()
    path = model_path(model)
    if path is None:
        raise InputError("lomar.refit needs a model: a run that has one, a run folder or a model.ckpt.")
    with leaving_no_trace(verbose), ExitStack() as copies:

        def path_of(key: str, log: Any = None, items: Any = None, bundles: Any = None) -> str | None:
            """A frame gets one by being saved in the folder."""
            return copies.enter_context(dataset_settings(log, items, folder, bundles)).get(key)

        paths = [path_of("dataset.path", log=own) for own in _as_list(log)]
        if not paths or None in paths:
            raise InputError(f"lomar.refit needs a log, as a path or a frame, and {log!r} is none.")
        items_paths = [path_of("dataset.items", items=own) for own in _as_list(items)]
        logs = paired(list(map(str, paths)), items_paths, path_of("dataset.bundles", bundles=bundles))
        return Run(refit_job(path, logs, folder, days, new_items))


def _as_list(one_or_several: Any) -> list[Any]:
    return list(one_or_several) if isinstance(one_or_several, list | tuple) else [one_or_several]
