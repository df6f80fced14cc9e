"""Speed and memory, as ratios within one run: python benchmarks/run.py [PART ...]. Keep the machine idle.

The `speed` and `budget` parts need the MovieLens and gMission files. Memory is read as Linux reports it.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from paper_speed import budget, compiling, speed
from real_size import commands, growth
from serving import decisions, http
from steps import peak_memory, step_time
from yardstick import Yardstick

from lomar import read_table

SIZES = {
    "10 x 60": [],
    "10 times the items": ["dataset.n_items=100"],
    "10 times the arrivals": ["dataset.n_arrivals=600"],
    "10 times the capacity": ["dataset.capacity=10"],
    "all three": ["dataset.n_items=100", "dataset.n_arrivals=600", "dataset.capacity=10"],
}


def _fresh_peak(overrides: Sequence[str]) -> tuple[float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(peak_memory, [overrides])


def scaling(yardstick: Yardstick) -> None:
    print("A default step's time, and its peak memory beyond the imports, against 10 x 60")
    for disposal in ("none", "free"):
        base = None
        for name, size in SIZES.items():
            setting = [*size, f"disposal={disposal}"]
            small = len(size) < 3
            figures = step_time(yardstick, setting, int(small), 5 if small else 1), _fresh_peak(setting)[1]
            base = base or figures
            slower, larger = np.divide(figures, base)
            print(f"  disposal={disposal} {name:22} time x {slower:5.1f}, memory x {larger:.1f} ({figures[1]:.2f} GB)")
    large = ["dataset.n_items=100", "dataset.n_arrivals=1000"]
    for name, more in {"spatial": [], "every edge, rho 0": ["dataset=er", "dataset.density=1", "rho=0"]}.items():
        print(f"  100 x 1,000, {name}: {_fresh_peak([*large, *more])[0]:.2f} GB in all (target 4)")


def tables(yardstick: Yardstick) -> None:
    print("Reading a long CSV")
    with tempfile.TemporaryDirectory() as folder:
        path, first = Path(folder, "log.csv"), None
        for rows in (10**6, 10**7):
            with path.open("w") as file:
                file.write("episode,arrival,item,weight\n")
                file.writelines(f"e{n // 500},a{n // 5},i{n % 20},{n % 997 / 7:.4f}\n" for n in range(rows))
            began = time.perf_counter()
            read_table(path)
            seconds = time.perf_counter() - began
            first = first or seconds
            ratio = seconds / yardstick.read()
            print(f"  {rows:,} rows: {ratio:.0f} yardsticks, {seconds:.1f} s, x {seconds / first:.1f}")


PARTS = {part.__name__: part for part in (speed, budget, compiling, scaling, tables, commands, growth, decisions, http)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}")
    unit = Yardstick()
    unit.read()
    for part in parts:
        PARTS[part](unit)
    print(f"The yardstick: {statistics.median(unit.readings) * 1e3:.0f} ms (median of {len(unit.readings)} readings)")
