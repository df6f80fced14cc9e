"""lomar refit: fit a model's prices, statistics and clock again, to a log's latest days."""

import argparse
import datetime
from pathlib import Path

from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        "lomar refit",
        description="Write a run folder whose model has the network, items, expert and promise of MODEL, with "
        "prices, statistics and a clock from the latest days of LOG. MODEL is left as it is.",
    )
    parser.add_argument("model", metavar="MODEL", help="a model.ckpt, or its run folder")
    parser.add_argument("log", metavar="LOG", help="a table or a folder of them; it is read as the model's log was")
    parser.add_argument("--items", help="a table with columns item, capacity and w_max; default: as the model has them")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: a new folder under outputs/")
    parser.add_argument("--days", type=int, metavar="N", help="the latest N days; default: as many as take seconds")
    parser.add_argument("--new-items", action="store_true", help="take items that the model lacks, after its own")
    arguments = parser.parse_args()
    with command():
        from lomar.cli.summary import print_result
        from lomar.runs.refitting import refit_job

        folder = arguments.output or Path("outputs", f"{datetime.datetime.now():%Y-%m-%d/refit-%H-%M-%S-%f}")
        print_result(
            refit_job(arguments.model, arguments.log, arguments.items, folder, arguments.days, arguments.new_items)
        )
