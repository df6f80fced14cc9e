"""What `lomar.train`, `lomar.evaluate` and `lomar.refit` give back."""

import html
from pathlib import Path
from typing import Any

from lomar.errors import InputError
from lomar.report.summary import summary_grids, summary_lines
from lomar.results.folders import Result
from lomar.serving import Matcher


class Run:
    """A finished run, test or refit. In a notebook it shows its summary."""

    def __init__(self, result: Result, model: Path | None = None) -> None:
        """`model` is the one that was tested, if it is not in the result's own folder."""
        self._result = result
        self.folder: Path = result.folder.absolute()
        self.metrics: dict[str, Any] = result.metrics  # as in `metrics.json`
        own = self.folder / "model.ckpt"
        self.model: Path | None = own if own.exists() else model and model.absolute()

    def matcher(self, **overrides: Any) -> Matcher:
        """The model under this run's promise, ready to serve. The keywords are those of `Matcher.load`."""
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
            lines += ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]
        return "\n".join([*lines, "", *summary_lines(self._result)]).lstrip("\n")

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        tables = (
            f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"
            for header, *rows in (grid.texts() for grid in summary_grids(self._result))
        )
        lines = "".join(f"<li>{html.escape(line)}</li>" for line in summary_lines(self._result))
        return f"{''.join(tables)}<ul>{lines}</ul>"
