"""What `lomar.train`, `lomar.evaluate` and `lomar.refit` give back."""

import html
from pathlib import Path
from typing import Any

from lomar.errors import InputError
from lomar.report.summary import summary_grids, summary_lines
from lomar.results.folders import Result
from lomar.serving import Matcher


class Run:
    """A finished training run, test or refit. Printed, or in a notebook, it shows its summary.

    Attributes
    ----------
    folder : Path
        The run folder, as an absolute path.
    metrics : dict
        The figures, as the folder's `metrics.json` has them.
    model : Path or None
        The model file that the run wrote, or else the model that it tested. None for a test of just an expert.
    """

    def __init__(self, result: Result, model: Path | None = None) -> None:
        """`model` is the one that was tested, if it is not in the result's own folder."""
        self._result = result
        self.folder: Path = result.folder.absolute()
        self.metrics: dict[str, Any] = result.metrics
        own = self.folder / "model.ckpt"
        self.model: Path | None = own if own.exists() else model and model.absolute()

    def matcher(self, **overrides: Any) -> Matcher:
        """The model under this run's promise, ready to decide new arrivals.

        Parameters
        ----------
        **overrides
            Keywords of `Matcher.load`, such as `rho` or `capacity`. By default `rho`, `slack`, `carry` and `credit`
            are this run's, and the others the model's.

        Returns
        -------
        Matcher
            A new one at each call, at the start of an episode.

        Raises
        ------
        ValueError
            If the run has no model, or if the model's file or an override cannot be used.
        """
        if self.model is None:
            raise InputError("This test had no model, only an expert, so there is nothing to serve.")
        promise = self._result.settings.trial.promise
        terms = {name: getattr(promise, name) for name in ("rho", "slack", "carry", "credit")}
        return Matcher.load(self.model, **terms | overrides)

    def __repr__(self) -> str:
        lines = []
        for grid in summary_grids(self._result):
            rows = grid.texts()
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            for name, *cells in rows:
                figures = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
                lines.append("  ".join([name.ljust(widths[0]), *figures]))
        return "\n".join([*lines, "", *summary_lines(self._result)]).lstrip("\n")

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        tables = []
        for grid in summary_grids(self._result):
            header, *rows = grid.texts()
            body = "".join(row(cells, "td") for cells in rows)
            tables.append(f"<table>{row(header, 'th')}{body}</table>")
        lines = "".join(f"<li>{html.escape(line)}</li>" for line in summary_lines(self._result))
        return f"{''.join(tables)}<ul>{lines}</ul>"


def model_path(model: Run | str | Path | None) -> str | Path | None:
    """A run stands for its model."""
    return model.model if isinstance(model, Run) else model
