"""The limits of containers, of numbers, and of what a disk keeps."""

import math
import os
from pathlib import Path

import pytest

from lomar.errors import whole
from lomar.machine import quotas
from lomar.machine.files import write_atomically
from lomar.machine.threads import cores

VERSION_1 = "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n1:cpuset:/\n0::/\n"
PERIODS = {f"cpu/{folder}cpu.cfs_period_us": "100000" for folder in ("", "job/", "job/step/")}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, (2, math.inf)),
        ("0::/", {"cpu.max": "20000 100000", "memory.max": "4096"}, (1, 4096)),
        ("0::/", {"cpu.max": "6400000 100000", "memory.max": "max"}, (8, math.inf)),
        (VERSION_1, {"cpu/job/cpu.cfs_quota_us": "300000", "cpu/job/step/cpu.cfs_quota_us": "-1"}, (3, math.inf)),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "400000", "memory/memory.limit_in_bytes": "4096"}, (4, 4096)),
        (None, {}, (8, math.inf)),
    ],
)
def test_the_quotas_of_a_group_and_of_those_above_it(monkeypatch, own, files, expected):
    for name, text in (PERIODS | files | ({"own": own} if own else {})).items():
        write_atomically(name, text)
    monkeypatch.setattr(quotas, "OWN_GROUPS", Path("own"))
    monkeypatch.setattr(quotas, "ALL_GROUPS", Path())
    monkeypatch.setattr("lomar.machine.threads.cpu_quota", quotas.cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert (cores(), quotas.memory_quota()) == expected


def test_a_file_is_synced_before_it_is_renamed_and_its_folder_after(monkeypatch):
    target, synced = Path("folder/file"), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, target.exists())))
    write_atomically(target, "text")
    assert synced == [(target.stat().st_ino, False), (target.parent.stat().st_ino, True)]


def test_a_number_that_is_too_large_is_told_the_limit():
    with pytest.raises(ValueError, match=f"from 0 to {2**53}"):
        whole("capacity", 1e19, 0)
