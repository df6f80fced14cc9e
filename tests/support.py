"""Running the commands, and making small inputs."""

import importlib
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
import torch
from pyarrow import csv, parquet
from wandb.proto.wandb_internal_pb2 import Record

from lomar.engines import TENSOR
from lomar.evaluation import scoring
from lomar.matching import Instances, Problem

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
QUICK = ("trainer.max_steps=4", "trainer.validate_every=2", "batch_size=16", "report=false", "logger=csv")
TINY = (*QUICK, "dataset.n_items=4", "dataset.n_arrivals=12", "dataset.val_size=11", "dataset.test_size=21")
# msvv needs budgets, two need durations, one needs preferences, and best is one of the others.
EXPERTS = sorted(
    path.stem
    for path in (ROOT / "conf/expert").glob("*.yaml")
    if path.stem not in ("msvv", "best", "time_prices", "load_prices", "preference")
)
MODES = ("none", "free")  # in which a capacity counts arrivals


def latest(overrides):
    """Of two overrides of a key, the later."""
    return list({str(override).partition("=")[0]: str(override) for override in overrides}.values())


def run(command, *arguments):
    """Run a command in this process."""
    arguments = latest(arguments) if command in ("train", "evaluate", "stress") else map(str, arguments)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        with mock.patch.object(sys, "argv", [f"lomar-{command}", *arguments]):
            importlib.import_module(f"lomar.cli.{command}").main()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def refusal(command, *arguments):
    """The message with which a command stops."""
    with pytest.raises(SystemExit) as stop:
        run(command, *arguments)
    assert str(stop.value.code).startswith("Error: ")
    assert len(stop.value.code.splitlines()) <= 2
    return stop.value.code


def start(*overrides, **options):
    command = [sys.executable, ROOT / "train.py", *latest(overrides)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def finish(process):
    try:
        return process.communicate(timeout=240)[0]
    finally:
        process.kill()


def train_apart(*overrides, **options):
    """Run train.py in a process of its own, and return what it printed."""
    process = start(*overrides, **options)
    output = finish(process)
    assert process.returncode == 0, output
    return output


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def evaluated(*overrides):
    folder = f"evaluation{len(list(Path().glob('evaluation*')))}"
    run("evaluate", "report=false", *overrides, f"hydra.run.dir={folder}")
    return metrics(folder)["test"]


def instances_of(weights, **settings):
    weights = torch.as_tensor(np.asarray(weights), dtype=torch.float64)
    settings.setdefault("n_arrivals", weights.shape[1])
    return Instances(Problem.of(weights.shape[2], **settings), weights, torch.arange(len(weights)))


def random_instances(seed, shape=(6, 14, 4), **settings):
    rng = np.random.default_rng(seed)
    return instances_of(rng.random(shape) * (rng.random(shape) < 0.6), **{"w_max": 1.0} | settings)


def write_log(path, table, times=None):
    """A table in long form, as Parquet or CSV. `times` maps its hours to the column to write."""
    edges = table.edges
    arrival = edges.arrival
    columns = {
        "episode": np.repeat(table.episode_names, edges.lengths)[arrival],
        "arrival": edges.position[arrival],
        "time": (times or np.asarray)(table.times.values)[arrival],
        "item": np.array(table.item_names)[edges.item],
        "weight": edges.weight,
    }
    (parquet.write_table if str(path).endswith("parquet") else csv.write_csv)(pa.table(columns), path)
    rows = (f"{name},{own['capacity']},{own['w_max']}\n" for name, own in table.limits.items())
    Path("items.csv").write_text("item,capacity,w_max\n" + "".join(rows))


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def wandb_run(folder):
    """The one offline W&B run in a run folder, read back from its file."""
    (path,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    data, position, pending, records = path.read_bytes(), 7, b"", []
    while position + 7 <= len(data):  # LevelDB's log format: 32 KiB blocks of chunks with 7-byte headers
        if (room := -position % 32768) and room < 7:
            position += room
            continue
        length, kind = int.from_bytes(data[position + 4 : position + 6], "little"), data[position + 6]
        pending += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):  # a whole record, or the last part of one
            records.append(Record.FromString(pending))
            pending = b""

    def values(items):
        return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}

    opened = next(record.run for record in records if record.HasField("run"))
    history = [values(record.history.item) for record in records if record.HasField("history")]
    return {
        "id": opened.run_id,
        "name": opened.display_name,
        "group": opened.run_group,
        "config": values(opened.config.update),
        "history": history,
        "logged": {key: value for row in history for key, value in row.items()},
        "artifacts": [record.artifact for record in records if record.HasField("artifact")],
    }


def turns_of(policy, expert, promise, instances, engine=TENSOR):
    return engine.turns(policy, expert, promise, instances)


def score(policy, expert, promise, instances, engine=TENSOR):
    return scoring.score(policy, expert, promise, instances, engine)


def score_expert(expert, promise, instances, engine=TENSOR):
    return engine.expert_rewards(expert, promise, instances)
