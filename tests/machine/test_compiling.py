"""The cache of machine code."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CODE = """
import numpy as np
from lomar.machine.jit import kernel

@kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2

double(values := np.array([1.0, 2.0]))
print(values)
"""


@pytest.fixture(autouse=True)
def script(empty_folder):
    """A kernel of its own, as those of the package would have each process import PyTorch."""
    Path("script.py").write_text(CODE)


def start(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    return subprocess.Popen([sys.executable, "script.py"], env=environment, stdout=subprocess.PIPE, text=True)


def output(process):
    text = process.communicate(timeout=240)[0]
    assert text.endswith("[2. 4.]\n")
    return text


def test_of_jobs_that_start_together_one_compiles_and_a_damaged_cache_costs_only_time(tmp_path):
    outputs = [output(process) for process in [start(tmp_path), start(tmp_path)]]
    assert sorted("data saved" in text for text in outputs) == [False, True]
    assert sorted("data loaded" in text for text in outputs) == [False, True]
    for pattern in ("*.nbc", "*.nbi"):  # the code, and its index
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:100])
        assert "data saved" in output(start(tmp_path))
    assert "data loaded" in output(start(tmp_path))


def test_it_runs_without_a_cache():
    Path("file").touch()
    assert "data saved" not in output(start(Path("file/cache").absolute()))
