"""Finding a table's header below any title, and saying why there is none."""

import itertools
import re
from collections.abc import Callable, Sequence

from lomar.data.tables.sheet import Rows, plain
from lomar.data.tables.values import looks_like_a_number
from lomar.text import listed

HEADER_WITHIN = 50  # lines
# What stands above the row labels of a matrix or a pivot table, if anything does.
CORNER = re.compile(r"|unnamed:0|\.\.\.1|rowlabels|zeilenbeschriftungen|étiquettesdelignes|etiquetasdefila|rijlabels")
FOR_REQUESTS = "Requests in JSON lines go on standard input: lomar match MODEL - < FILE"
PANDAS_INDEX = "__index_level_0__"

IsHeader = Callable[[Sequence[str]], bool]


def naming(*keys: str) -> IsHeader:
    """Rows with a column named as one of `keys`."""
    return lambda cells: any_header(cells) and not set(map(plain, keys)).isdisjoint(map(plain, cells))


def any_header(cells: Sequence[str]) -> bool:
    return sum(map(bool, cells)) > 1


def corner_of(cells: Sequence[str]) -> int | None:
    """The column that labels the rows of a matrix, if the other cells can be the names of its items."""
    if PANDAS_INDEX in cells:
        return cells.index(PANDAS_INDEX)
    names = list(itertools.takewhile(bool, cells[1:]))
    gapless = not any(cells[1 + len(names) :]) and len(names) >= max(1, min(2, len(cells) - 1))
    return 0 if gapless and CORNER.fullmatch(plain(cells[0])) else None


def find_header(rows: Rows, is_header: IsHeader) -> tuple[int, list[str]] | None:
    """The first row that is a header, and its line. `rows` carries on below it."""
    for line, row in itertools.islice(rows, HEADER_WITHIN):
        if is_header(names := [cell.strip() for cell in row]):
            return line, names
    return None


def why_no_header(first_row: Sequence[str] | None, key: str, usual: Sequence[str], advice: str) -> str:
    """`usual` are the columns of the simplest table of this kind, and `advice` tells how to name the one for `key`."""
    if first_row is None:
        return f"no row has two columns or more; expected a header such as {','.join(usual)}"
    cells = [cell for cell in first_row if cell]
    if cells[0].startswith(("{", "[")):
        return f"this looks like JSON, but the file does not begin with an object for a row. {FOR_REQUESTS}"
    if looks_like_a_number(cells[-1]):
        line = (
            f"the line {','.join(usual)}"
            if len(cells) == len(usual)
            else f"a line that names the columns, one {key!r},"
        )
        unless = f"If that is the header, {advice}"
        return f"there seems to be no header, as the first row holds {listed(cells)}; add {line} above it. {unless}"
    return f"no header has a column named {key!r}; the columns are {listed(cells, 20)}. To mend that, {advice}"
