"""Leaving the caller's process as it was."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from lomar.machine.threads import keeping_thread_count


@contextmanager
def leaving_no_trace(verbose: bool) -> Iterator[None]:
    """Threads, random state, signal handlers and logging are put back. If `verbose`, progress is shown."""
    with ExitStack() as restore:
        restore.enter_context(keeping_thread_count())
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        restore.enter_context(torch.random.fork_rng(devices=range(torch.cuda.device_count())))
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    restore.callback(signal.signal, number, handler)
        logger = logging.getLogger("lomar")
        restore.callback(logger.setLevel, logger.level)
        if not verbose:
            logger.setLevel(max(logging.WARNING, logger.level))
        elif not logger.hasHandlers():  # otherwise the caller has said where messages go
            logger.setLevel(logging.INFO)
            shown = logging.StreamHandler()
            logger.addHandler(shown)
            restore.callback(logger.removeHandler, shown)
        try:
            yield
        except SystemExit as stop:  # training has saved its step; a notebook's kernel must live on
            if stop.code == 128 + signal.SIGINT:
                raise KeyboardInterrupt from None
            raise
