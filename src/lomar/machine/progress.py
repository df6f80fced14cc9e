"""Saying what a long phase is doing. A phase that is over quickly says nothing."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

QUIET_FOR = 2.0  # seconds, before the first line
EVERY = 10.0  # seconds between later lines

Part = TypeVar("Part")
log = logging.getLogger(__name__)


@contextmanager
def phase(doing: str) -> Iterator[None]:
    """For work that cannot be counted."""
    began = time.monotonic()
    done = threading.Event()

    def report() -> None:
        wait = QUIET_FOR
        while not done.wait(wait):
            log.info("%s (%.0f s)", doing, time.monotonic() - began)
            wait = EVERY

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def counted(doing: str, parts: Sequence[Part]) -> Iterator[Part]:
    """`parts`, with a line now and then on how many are done."""
    due = time.monotonic() + QUIET_FOR
    for done, part in enumerate(parts):
        if time.monotonic() > due:
            log.info("%s: %d of %d", doing, done, len(parts))
            due = time.monotonic() + EVERY
        yield part
