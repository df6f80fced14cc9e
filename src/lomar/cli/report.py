"""lomar-report: tables and figures from run or multirun folders."""

import argparse
from pathlib import Path

from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Write DIR/report.html, and in DIR/report its figures (PDF, PNG) and tables (CSV, Markdown, "
        "LaTeX). Runs that differ only in rho or seed are compared in one section.",
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run folder, or a folder of them")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: RUN if there is one, else .")
    arguments = parser.parse_args()
    with command():
        from lomar.report import write_report
        from lomar.results.folders import find_results

        folder = arguments.output or (arguments.runs[0] if len(arguments.runs) == 1 else Path())
        print(f"Report: {write_report(find_results(arguments.runs), folder)}")
