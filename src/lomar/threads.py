"""Spreading work that releases the GIL over the cores. No result depends on how many there are."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")

_limit: int | None = None


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    """`work` on each part, with the results in order."""
    parts = list(parts)
    if (workers := min(len(parts), thread_count())) < 2:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, parts))


@contextmanager
def keeping_thread_count() -> Iterator[None]:
    global _limit
    before = _limit
    try:
        yield
    finally:
        _limit = before
