"""Finding a table's header below any title."""

import itertools
from collections.abc import Sequence

from lomar.data.tables.sheet import Rows, plain

HEADER_WITHIN = 50  # lines


def names_any(cells: Sequence[str], keys: Sequence[str]) -> bool:
    return not set(map(plain, keys)).isdisjoint(map(plain, cells))


def find_header(rows: Rows, keys: Sequence[str]) -> tuple[int, list[str]] | None:
    """The first row that has a column named as one of `keys`, and its line. `rows` carries on below it."""
    for line, row in itertools.islice(rows, HEADER_WITHIN):
        names = [cell.strip() for cell in row]
        if sum(map(bool, names)) > 1 and names_any(names, keys):
            return line, names
    return None
