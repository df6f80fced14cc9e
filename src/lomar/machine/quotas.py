"""The limits that a container or a scheduler puts on this process, by Linux's control groups of version 1 or 2."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

OWN_GROUPS = Path("/proc/self/cgroup")
ALL_GROUPS = Path("/sys/fs/cgroup")


@cache
def cpu_quota() -> float:
    """The cores' worth of time that it may use; infinite if there is no limit."""
    return _least("cpu", _cores_in)


def memory_quota() -> float:
    """The bytes that it may use; infinite if there is no limit."""
    return _least("memory", _bytes_in)


def _cores_in(group: Path) -> float:
    names = ["cpu.max"] if (group / "cpu.max").exists() else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    quota, period = " ".join((group / name).read_text() for name in names).split()
    return int(quota) / int(period)


def _bytes_in(group: Path) -> float:
    name = "memory.max" if (group / "memory.max").exists() else "memory.limit_in_bytes"
    return int((group / name).read_text())


def _least(controller: str, limit_in: Callable[[Path], float]) -> float:
    """A group that sets no limit has no such file, or has "max" or -1 in it."""
    limits = [math.inf]
    for group in _groups(controller):
        with suppress(OSError, ValueError):
            limits.append(limit_in(group))
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it. A container may see its own group as the top one."""
    try:
        lines = OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = ALL_GROUPS / controller if controllers else ALL_GROUPS  # version 2 has one tree for all
            own = Path(name.lstrip("/"))
            yield from (top / folder for folder in (own, *own.parents))
