"""What all commands share: plain messages, and errors without a traceback."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from lomar.errors import LomarError


def show_messages() -> None:
    logger = logging.getLogger("lomar")
    logger.handlers = [logging.StreamHandler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    for chatty in ("fontTools", "matplotlib"):  # around a sweep, Hydra shows every library's INFO
        logging.getLogger(chatty).setLevel(logging.WARNING)


@contextmanager
def command() -> Iterator[None]:
    show_messages()
    signal.signal(signal.SIGTERM, _exit)
    atexit.register(gc.freeze)  # or Python spends over a second on collecting the libraries' objects as it ends
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would fail again
        sys.exit(1)
    except (LomarError, OSError) as error:
        give_up(error)


@contextmanager
def importing() -> Iterator[None]:
    """The libraries' objects live for good, and looking for garbage among them takes seconds."""
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # later, what an earlier job of a sweep left behind would stay too
            gc.freeze()
        gc.enable()


def one_thread_for_pytorch() -> None:
    """If a model has needed it. For one arrival at a time, more threads only wait for each other."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def give_up(error: Exception) -> NoReturn:
    """Exit with the error's message; with `LOMAR_DEBUG=1`, with its traceback."""
    if os.environ.get("LOMAR_DEBUG"):
        raise error
    sys.exit(f"Error: {error}")


def _exit(number: int, _: Any) -> None:
    sys.exit(128 + number)
