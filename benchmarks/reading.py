"""How long `read_table` takes on a plain log, here and in a release, turn about.

python benchmarks/reading.py RELEASE_FOLDER
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

DAYS, DEGREE, ITEMS = 30, 5, 200
TIMED = """
import sys, time
from lomar import read_table
start = time.perf_counter()
table = read_table(sys.argv[1])
print(time.perf_counter() - start, table.digest(), sys.modules["lomar"].__file__)
"""


def plain_log(rows: int) -> pa.Table:
    rng, arrivals = np.random.default_rng(0), rows // DEGREE
    day = np.arange(arrivals) * DAYS // arrivals
    times = np.datetime64("2026-01-05T08:00:00") + np.sort(day * 86400 + rng.integers(36000, size=arrivals))
    items = (rng.integers(ITEMS, size=(arrivals, 1)) + 7 * np.arange(DEGREE)) % ITEMS
    columns = {
        "episode": times.astype("M8[D]").astype(str).repeat(DEGREE),
        "arrival": np.arange(arrivals).repeat(DEGREE),
        "time": times.repeat(DEGREE),
        "item": np.array([f"van{item}" for item in range(ITEMS)])[items.ravel()],
        "weight": rng.integers(1, 5000, arrivals * DEGREE) / 100,
    }
    return pa.table(columns)


def timed(checkout: Path, log: Path) -> tuple[float, str]:
    """The seconds, in a process of its own, and a digest of what was read."""
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    output = subprocess.check_output([sys.executable, "-c", TIMED, log], env=environment, text=True)
    seconds, digest, module = output.split(maxsplit=2)
    if not Path(module).is_relative_to(checkout / "src"):
        sys.exit(f"{checkout} has no src/lomar.")
    return float(seconds), digest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder of an unpacked release")
    parser.add_argument("--rows", type=int, default=4_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    checkouts, table = (arguments.release.resolve(), Path(__file__).resolve().parents[1]), plain_log(arguments.rows)
    with tempfile.TemporaryDirectory() as scratch:
        parquet.write_table(table, Path(scratch, "log.parquet"))
        csv.write_csv(table, Path(scratch, "log.csv"), csv.WriteOptions(quoting_style="none"))
        for log in sorted(Path(scratch).iterdir()):
            rounds = [[timed(checkout, log) for checkout in checkouts] for _ in range(arguments.rounds)]
            if len({digest for both in rounds for _, digest in both}) > 1:
                sys.exit(f"The two read {log.name} differently.")
            before, now = (statistics.median(seconds for seconds, _ in own) for own in zip(*rounds, strict=True))
            print(
                f"{log.name}, {len(table):,} rows: release {before:.2f} s, here {now:.2f} s, ratio {now / before:.2f}"
            )


if __name__ == "__main__":
    main()
