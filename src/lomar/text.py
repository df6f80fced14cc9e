"""Keeping names from users' files as text in the files and messages that we write."""

from collections.abc import Iterable, Sequence
from typing import Any


def as_text(name: str) -> str:
    """`name`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    risky = name.startswith(("\t", "\r")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if risky else name


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def row_as_text(row: Iterable[Any]) -> list[Any]:
    """A row for a CSV file, in which numbers stay numbers and strings stay text."""
    return [as_text(cell) if isinstance(cell, str) else cell for cell in row]
