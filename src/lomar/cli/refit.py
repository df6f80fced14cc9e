"""lomar refit: fit a model's prices, statistics and clock again, to a log's latest days."""

import argparse
import datetime
from pathlib import Path

from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        "lomar refit",
        description="Write a run folder whose model has the network, items, expert and promise of MODEL, with "
        "prices, statistics and a clock from the days that it remembers and those of LOG. MODEL is left as it is.",
    )
    parser.add_argument("model", metavar="MODEL", help="a model.ckpt, or its run folder")
    parser.add_argument("log", metavar="LOG", nargs="+", help="a table, a folder of them, or the folder of an export")
    parser.add_argument(
        "--items",
        action="append",
        default=[],
        help="a table with columns item, capacity and w_max, for all logs or once for each; default: the model's",
    )
    parser.add_argument("--bundles", help="a table of the model's bundles, to change their w_max; default: the model's")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: a new folder under outputs/")
    parser.add_argument("--days", type=int, metavar="N", help="the latest N days; default: as many as take seconds")
    parser.add_argument("--new-items", action="store_true", help="take items that the model lacks, after its own")
    arguments = parser.parse_args()
    with command():
        from lomar.cli.summary import print_result
        from lomar.runs.refit_days import paired
        from lomar.runs.refitting import refit_job

        folder = arguments.output or Path("outputs", f"{datetime.datetime.now():%Y-%m-%d/refit-%H-%M-%S-%f}")
        logs = paired(arguments.log, arguments.items, arguments.bundles)
        print_result(refit_job(arguments.model, logs, folder, arguments.days, arguments.new_items))
