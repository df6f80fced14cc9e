"""The time of whole training runs against those of a release, turn about. Keep the machine idle.

    python benchmarks/whole_runs.py RELEASE FOLDER ... [--rounds 2] [--set KEY=VALUE]

RELEASE is the unpacked source of an earlier one, whose engine has been compiled by a run. Each FOLDER holds a
log.parquet and an items.csv.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from serving import ROOT, command_in


def seconds(source: Path, log: Path, settings: list[str]) -> float:
    table = ["dataset=table", f"dataset.path={log / 'log.parquet'}", f"dataset.items={log / 'items.csv'}"]
    with tempfile.TemporaryDirectory() as out:
        command = command_in(source, "train", *table, "logger=csv", f"hydra.run.dir={out}", *settings)
        began = time.perf_counter()
        subprocess.run(**command, capture_output=True, check=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, metavar="RELEASE")
    parser.add_argument("logs", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for all runs")
    given = parser.parse_args()
    for log in given.logs:
        sources = (given.release, ROOT)
        rounds = [[seconds(source, log.resolve(), given.set) for source in sources] for _ in range(given.rounds)]
        theirs, ours = map(min, zip(*rounds, strict=True))
        print(f"{log.name}: {ours:.0f} s against {theirs:.0f} s, x {ours / theirs:.2f} (at most 1.5)", flush=True)


if __name__ == "__main__":
    main()
