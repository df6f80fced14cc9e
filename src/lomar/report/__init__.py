"""Tables, figures and one self-contained page, for any set of results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

from lomar.errors import LomarError
from lomar.evaluation.changing import shift_tables
from lomar.evaluation.choosing import bank_tables
from lomar.evaluation.outcomes import tradeoff_rows
from lomar.evaluation.trial import Trial
from lomar.machine.threads import thread_count
from lomar.results.folders import Result, find_results, write_rows

Writer = Callable[[Sequence[Result], Path], Path]


def write_report(results: Sequence[Result], folder: Path, along: str | None = None) -> Path:
    """Write `report.html` to `folder`, and its figures and tables as files to `folder/report`.

    `along` is the key that several tests are compared along. By default it is chosen from those that differ.
    """
    with writer(along) as write:
        return write(results, folder)


def report_on_run(trial: Trial, folder: Path, tradeoff: bool = True, ready: Writer | None = None) -> None:
    """The report of a finished run, whose results are safe on disk already."""
    try:
        with nullcontext(ready) if ready else writer() as write:
            if tradeoff and trial.model:
                write_rows(folder / "tradeoff.csv", tradeoff_rows(trial, Result.read(folder).columns("instances.csv")))
                for name, rows in (bank_tables(trial) | shift_tables(trial)).items():
                    write_rows(folder / f"{name}.csv", rows)
            write(find_results([folder]), folder)
    except LomarError as error:
        raise LomarError(f"{error} The results are saved; `lomar report {folder}` writes the report.") from error


@contextmanager
def writer(along: str | None = None) -> Iterator[Writer]:
    """It gets ready in the background, so open it well before it is needed."""
    from lomar.report.page import write_page  # Matplotlib takes a second to import
    from lomar.report.press import Press

    with Press(helped=thread_count() > 1) as press:
        yield partial(write_page, press=press, along=along)
