"""The whole command on logs of real size, and how each phase grows with the edges. Keep the machine idle.

    python benchmarks/real_size.py [FOLDER ...] [--rho 0 0.8] [--keep DIR]

Each FOLDER holds a log.parquet and an items.csv. With none, three logs are generated.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from logs import overrides_of
from pyarrow import csv, parquet
from steps import fitting_of, train
from yardstick import Yardstick

from lomar import Table, read_table
from lomar.data.traffic import Ads, Catalogue, Dispatch
from lomar.engines import COMPILED
from lomar.evaluation.scoring import score
from lomar.matching import Edges
from lomar.modes import optimum

GENERATED: dict[str, Callable[[], Table]] = {
    "ads": lambda: Ads(20, 10_000, 5).table,
    "dispatch": lambda: Dispatch(5000, 15_000, 8).table,
    "catalogue": lambda: Catalogue(100_000, 200_000, 10, days=14).table,
}


def long_form(table: Table, edges: Edges, times: np.ndarray | None) -> pa.Table:
    """`edges` and the `times` of their arrivals, under the table's names for episodes and items."""
    arrival = edges.arrival
    columns = {
        "episode": pa.array(table.episode_names).take(np.arange(edges.n_episodes).repeat(edges.sizes)),
        "arrival": edges.position[arrival],
        **({} if times is None else {"time": times[arrival]}),
        "item": pa.array(table.item_names).take(edges.item),
        "weight": edges.weight,
    }
    return pa.table(columns)


def write_log(table: Table, folder: Path) -> Path:
    folder.mkdir(parents=True)
    parquet.write_table(long_form(table, table.edges, table.times.values), folder / "log.parquet")
    items = {"item": table.item_names, "capacity": table.capacity, "w_max": table.w_max}
    csv.write_csv(pa.table(items), folder / "items.csv")
    return folder


def whole_command(yardstick: Yardstick, log: Path, rho: float, run: Path) -> str:
    """A row of figures for one run of lomar-train, from reading to report."""
    command = [
        Path(sys.executable).with_name("lomar-train"),
        *overrides_of(str(log)),
        f"rho={rho}",
        f"hydra.run.dir='{run}'",
    ]
    readings, began = [yardstick.read() for _ in range(5)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen(command, stdout=said, stderr=said, env=os.environ | {"WANDB_MODE": "offline"})
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            said.seek(0)
            sys.exit(said.read())
    seconds = time.perf_counter() - began
    unit = statistics.median(readings + [yardstick.read() for _ in range(5)])
    metrics = json.loads((run / "metrics.json").read_text())
    test, best = metrics["test"], metrics["test"]["opt"]["avg"]
    rewards = {name: figures["avg"] for name, figures in test["baselines"].items()}
    rewards |= {"start": metrics["start"]["test"], "lomar": test["lomar"]["avg"]}
    return (
        f"{log.name}, rho {rho:g}: {seconds / unit:,.0f} yardsticks ({seconds:.0f} s), "
        f"{usage.ru_maxrss * 1024 / 1e9:.1f} GB; "
        f"OPT {best:.2f}; {', '.join(f'{name} {reward / best:.4f}' for name, reward in rewards.items())}; "
        f"{test['lomar']['violations']} violations"
    )


def commands(
    yardstick: Yardstick, logs: Sequence[Path] = (), rhos: Sequence[float] = (0.8,), keep: Path | None = None
) -> None:
    print("lomar-train with default settings (limits: 2,000 yardsticks and 4 GB; at 100,000 items, 6,000 and 8)")
    with tempfile.TemporaryDirectory() as scratch:
        for log in logs or (write_log(make(), Path(scratch, name)) for name, make in GENERATED.items()):
            for rho in rhos:
                print(
                    " ", whole_command(yardstick, log, rho, Path(keep or scratch, f"{log.name}-rho{rho}")), flush=True
                )


def phases(log: Path) -> dict[str, float]:
    seconds, began = {}, time.perf_counter()

    def note(phase: str) -> None:
        nonlocal began
        seconds[phase], began = time.perf_counter() - began, time.perf_counter()

    read_table(log / "log.parquet", log / "items.csv")
    note("reading")
    fitting = fitting_of([*overrides_of(str(log)), "batch_size=2", "trainer.max_steps=10", "trainer.validate_every=10"])
    note("reading and fitting the prices and the start")
    train(fitting)
    note("ten steps and their validation")
    days = fitting.trial.dataset.test(range(2))
    score(fitting.module.policy, fitting.module.expert, fitting.module.promise, days, COMPILED)
    note("playing two days")
    optimum(days)
    note("OPT of two days")
    return seconds | {"all of these": sum(seconds.values())}


def growth(_: Yardstick) -> None:
    print("Ten times the edges: ten times the couriers and the jobs, so a hundred times items x arrivals")
    with tempfile.TemporaryDirectory() as scratch:
        sizes = (100, 2000, 20_000)  # the first loads the compiled code
        logs = (write_log(Dispatch(size, 3 * size, 8, days=14).table, Path(scratch, str(size))) for size in sizes)
        *_, small, large = map(phases, logs)
    for phase, seconds in small.items():
        print(f"  {phase}: x {large[phase] / seconds:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--rho", nargs="+", type=float, default=[0.0, 0.8])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the run folders here")
    arguments = parser.parse_args()
    commands(Yardstick(), arguments.logs, arguments.rho, arguments.keep)
