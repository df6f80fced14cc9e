"""Spreading work that releases the GIL over the cores. No result depends on how many there are."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import TypeVar

from lomar.machine.quotas import cpu_quota

Part = TypeVar("Part")
Result = TypeVar("Result")

_limit: int | None = None


def cores() -> int:
    """The cores that this process may run on, or as many as it takes to use up its quota of their time."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))


def thread_count() -> int:
    return _limit or cores()


def set_thread_count(count: int) -> None:
    global _limit
    _limit = count


def shares(count: int, parts: int | None = None) -> list[range]:
    """`range(count)` in even parts, by default one for each thread. None of them is empty."""
    parts = min(count, parts or thread_count())
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """`work` on each part, with the results in order.

    Helpers take parts from the front and the caller from the back. As it only ever waits for work that has begun,
    `work` may call this too.
    """
    parts = list(parts)
    if min(len(parts), thread_count()) < 2:
        return [work(part) for part in parts]
    helpers = _helpers(os.getpid(), thread_count() - 1)
    futures = [helpers.submit(work, part) for part in parts[:-1]]
    own = []
    try:
        own.append(work(parts.pop()))
        while futures and futures[-1].cancel():
            futures.pop()
            own.append(work(parts.pop()))
        return [future.result() for future in futures] + own[::-1]
    finally:
        wait([future for future in futures if not future.cancel()])


@lru_cache(maxsize=1)
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Kept, as starting them would take a tenth of a small training step. A forked process needs its own."""
    return ThreadPoolExecutor(count)


@contextmanager
def keeping_thread_count() -> Iterator[None]:
    global _limit
    before = _limit
    try:
        yield
    finally:
        _limit = before
