"""Tables, figures and one self-contained page, for any set of results."""

from collections.abc import Sequence
from pathlib import Path

from lomar.errors import LomarError
from lomar.evaluation.trial import Trial
from lomar.runs.folders import Result, find_results


def write_report(results: Sequence[Result], folder: Path) -> Path:
    """Write `report.html` to `folder`, and its figures and tables as files to `folder/report`."""
    from lomar.report.page import write_page  # Matplotlib takes a second to import

    return write_page(results, folder)


def report_on_run(trial: Trial, folder: Path, tradeoff: bool = True) -> None:
    """The report of a finished run, unless it is turned off. Its results are safe on disk already."""
    if not trial.config["report"]:
        return
    try:
        if tradeoff:
            trial.write_tradeoff(folder)
        write_report(find_results([folder]), folder)
    except LomarError as error:
        raise LomarError(f"{error} The results are saved; `lomar-report {folder}` writes the report.") from error
