"""lomar report: tables and figures from run or multirun folders."""

import argparse
from pathlib import Path

from lomar.cli.shell import command
from lomar.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Write DIR/report.html, and in DIR/report its figures (PDF, PNG) and tables (CSV, Markdown, "
        "LaTeX). Several tests are compared along the settings that differ between them.",
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run folder, or a folder of them")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: RUN if there is one, else .")
    parser.add_argument("--along", metavar="KEY", help="the setting on the comparison's axis; by default, a number")
    parser.add_argument("--wandb", action="store_true", help="also log the comparison to W&B, as a run of its own")
    arguments = parser.parse_args()
    with command():
        from lomar.report import write_report
        from lomar.report.comparison import compare
        from lomar.report.notices import notices
        from lomar.results.folders import find_results

        folder = arguments.output or (arguments.runs[0] if len(arguments.runs) == 1 else Path())
        results = find_results(arguments.runs)
        comparison = compare(results, arguments.along) if arguments.wandb else None
        if arguments.wandb and not comparison:
            raise InputError("--wandb logs a comparison, which takes at least two tests.")
        print(*notices(results), f"Report: {write_report(results, folder, arguments.along)}", sep="\n")
        if comparison:
            from lomar.training.comparisons import log_comparison  # Lightning takes seconds to import

            log_comparison(comparison, results, folder)
