"""Training on the paper's benchmarks: against the authors' code, against the machine's peak, and to a given reward."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from published import DIAGONAL
from steps import Stopwatch, fitting_of, train
from yardstick import THREADS, Yardstick

from lomar.engines.compiled import practice
from lomar.evaluation.outcomes import mean_reward
from lomar.training import KeepBest
from lomar.training.start import Start

AUTHORS = {"movielens": 3.9, "gmission": 3.2}  # yardsticks for a step of the authors' code
TARGETS = {"movielens": 12, "gmission": 20}  # times their speed, at rho 0.8
WHOLE_RUN, SHORT_RUN = 300, 50  # steps


def matrix_peak() -> float:
    """Operations a second in the quickest of several large float32 products, by NumPy or by PyTorch."""
    square, seconds = np.ones((2048, 2048), np.float32), []
    torch.set_num_threads(THREADS)
    for matrix in [square] * 10 + [torch.from_numpy(square)] * 10:
        began = time.perf_counter()
        matrix @ matrix
        seconds.append(time.perf_counter() - began)
    return 2 * len(square) ** 3 / min(seconds)


def _load_kernels() -> None:
    train(fitting_of(["trainer.max_steps=1", "dataset.val_size=1"]))


def _whole_run(yardstick: Yardstick, name: str, rho: float) -> tuple[Stopwatch, float]:
    """Its steps' times, and the operations that dense matrix products would take for the same rows."""
    recipe = ["policy=paper", "batch_size=100", f"trainer.threads={THREADS}", f"trainer.max_steps={WHOLE_RUN}"]
    fitting = fitting_of([f"dataset={name}", f"rho={rho}", *recipe, "dataset.val_size=1"])
    stopwatch, passes, thinned = Stopwatch(yardstick, every=15), [], practice.thinned

    def counting(pull: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        kept, own = thinned(pull, rng)
        passes.append(len(pull) + 2 * len(kept))  # a backward pass is two products for each of the forward pass
        return kept, own

    with mock.patch.object(practice, "thinned", counting):
        train(fitting, stopwatch)
    return stopwatch, 2 * sum(passes) * sum(part.numel() for part in fitting.module.policy.parameters())


def speed(yardstick: Yardstick) -> None:
    _load_kernels()
    peak = matrix_peak()
    print(f"{WHOLE_RUN} steps with policy=paper batch_size=100 on two threads; the peak is {peak / 1e9:.0f} GFLOP/s")
    for name, theirs in AUTHORS.items():
        for rho in (0.8, 0.0):
            stopwatch, operations = _whole_run(yardstick, name, rho)
            step = statistics.mean(stopwatch.seconds)
            ours, at_worst = step / statistics.median(stopwatch.readings), step / min(stopwatch.readings)
            print(
                f"  {name:10} rho {rho}: {ours:.3f} yardsticks a step ({step * 1e3:.1f} ms), {theirs / ours:.1f} times "
                f"the authors' speed{f' (target {TARGETS[name]})' * bool(rho)}, or {theirs / at_worst:.1f} by the "
                f"quickest yardstick; {operations / sum(stopwatch.seconds) / peak:.0%} of the peak"
            )


def budget(yardstick: Yardstick) -> None:
    _load_kernels()
    print(f"The default policy after {SHORT_RUN} steps (target: the paper's AVG within 30 yardsticks of training)")
    for name in AUTHORS:
        for rho in (0.0, 0.8):
            fitting = fitting_of([f"dataset={name}", f"rho={rho}", f"trainer.max_steps={SHORT_RUN}"])
            module, trial, stopwatch = fitting.module, fitting.trial, Stopwatch(yardstick, every=5)
            began = time.perf_counter()
            Start(module.policy, trial)
            starting = time.perf_counter() - began
            untrained = mean_reward(trial, module.policy, module.promise)
            train(fitting, stopwatch)
            module.policy.load_state_dict(module.callback(KeepBest).weights)
            unit = statistics.median(stopwatch.readings)
            print(
                f"  {name:10} rho {rho}: {mean_reward(trial, module.policy, module.promise):.3f} against "
                f"{DIAGONAL[name][rho][0]:.3f}, in {sum(stopwatch.seconds) / unit:.1f} yardsticks of steps and "
                f"{starting / unit:.1f} to fit the start, which earns {untrained:.3f}"
            )


def compiling(_: Yardstick) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        seconds = []
        for run in ("cold", "warm"):
            command = [Path(sys.executable).with_name("lomar-train"), "trainer.max_steps=1", "logger=csv"]
            began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": scratch}
            subprocess.run(
                [*command, f"hydra.run.dir={scratch}/{run}"], env=environment, check=True, capture_output=True
            )
            seconds.append(time.perf_counter() - began)
    print(f"Compiling adds {seconds[0] - seconds[1]:.0f} s to the first run on a machine")
