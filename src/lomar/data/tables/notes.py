"""The warnings of a reading, as a list."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.messages:
            self.messages.append(message)


@contextmanager
def noted() -> Iterator[list[str]]:
    """Collect what `lomar.data` warns of, and show none of it."""
    logger = logging.getLogger("lomar.data")
    notes = _Notes()
    before = logger.handlers, logger.propagate, logger.level
    logger.handlers = [notes]
    logger.propagate = False
    logger.setLevel(logging.WARNING)
    try:
        yield notes.messages
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])
