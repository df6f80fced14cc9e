"""The cache of machine code, and what goes into a kernel."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from lomar.machine.dispatch import by_kind, either
from lomar.machine.jit import helper, kernel

CODE = """
import numpy as np
from lomar.machine import cache
from lomar.machine.jit import kernel

@kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2

double(values := np.array([1.0, 2.0]))
(compiled,) = double.dispatcher.overloads.values()
print("unsaved" if cache.unsaved else "loaded" if compiled.metadata is None else "saved", values)
"""
# Root may write anywhere, unless it gives that up.
AS_ANY_USER = ["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else []


@pytest.fixture(autouse=True)
def script(empty_folder):
    Path("script.py").write_text(CODE)


def start(cache, *prefix):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen([*prefix, sys.executable, "script.py"], env=environment, stdout=subprocess.PIPE, text=True)


def outcome(process):
    word, values = process.communicate(timeout=240)[0].split(" ", 1)
    assert values == "[2. 4.]\n"
    return word


def test_of_jobs_that_start_together_one_compiles_and_a_damaged_cache_costs_only_time(tmp_path):
    assert sorted(map(outcome, [start(tmp_path), start(tmp_path)])) == ["loaded", "saved"]
    (file,) = tmp_path.rglob("*.double-*")
    file.write_bytes(file.read_bytes()[:-1])
    assert outcome(start(tmp_path)) == "saved"
    assert outcome(start(tmp_path)) == "loaded"


def test_a_cache_that_cannot_be_written_is_read(tmp_path):
    if subprocess.run([*AS_ANY_USER, "true"]).returncode:
        pytest.skip("root cannot give up its rights here")
    cache = tmp_path / "cache"
    assert outcome(start(cache)) == "saved"
    subprocess.run(["chmod", "-R", "a-w", cache], check=True)
    assert outcome(start(cache, *AS_ANY_USER)) == "loaded"
    Path("script.py").write_text(CODE + "# another version")
    assert outcome(start(cache, *AS_ANY_USER)) == "unsaved"


def test_it_runs_without_a_cache():
    Path("file").touch()
    assert outcome(start(Path("file/cache").absolute())) == "unsaved"


class Small(NamedTuple):
    size: int


class Named(NamedTuple):
    values: np.ndarray


_size = either(helper(lambda own: own.size), helper(lambda own: len(own.values)), lambda records: Named in records)
_CHANGES = [helper(lambda own: own.size + 1), helper(lambda own: own.size / 2), helper(lambda own: own.values[0])]
_changed = by_kind(_CHANGES, suits=lambda kind, records: (kind == 2) == (Named in records))


@kernel
def size_and_change(kind, own):
    return _size(own), _changed(kind, own)


def test_a_kernel_gets_only_the_helpers_that_suit_its_types():
    """The others could not even be typed."""
    assert [size_and_change(kind, Small(5)) for kind in (0, 1)] == [(5, 6), (5, 2.5)]
    assert size_and_change(2, Named(np.array([7.0, 8.0]))) == (2, 7)
    assert len(size_and_change.dispatcher.signatures) == 2
