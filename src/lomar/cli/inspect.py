"""lomar inspect: what lomar makes of a log, without training on it."""

import argparse
import sys

from lomar.cli.reading import add_reading, reading_of
from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        "lomar inspect",
        description="Show the files of LOG, the role of each column, the episodes with their split, demand against "
        "capacity, and anything doubtful.",
    )
    parser.add_argument("log", metavar="LOG", help="a CSV, TSV, xlsx, Parquet, Arrow, ORC or JSON table, or a folder")
    parser.add_argument("--model", help="a model.ckpt or its run folder: read LOG as its log was, and compare")
    parser.add_argument("--all", action="store_true", help="show long lists in full")
    parser.add_argument("--capacity", type=float, help="of every item")
    parser.add_argument("--budgets", action="store_true", help="capacities are money, as with disposal=budget")
    parser.add_argument("--val-share", type=float, help="of the episodes, for validation")
    parser.add_argument("--test-share", type=float, help="of the episodes, for the test")
    add_reading(parser, "how the log is read")
    arguments = parser.parse_args()
    with command():
        from lomar.api.inspecting import inspect

        names = ("bundles", "model", "capacity", "budgets", "val_share", "test_share")
        given = {name: getattr(arguments, name) for name in names}
        found = inspect(arguments.log, arguments.items, **given, **reading_of(arguments))
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        print(found.text(arguments.all))
