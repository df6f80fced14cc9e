"""Counting the rows and edges in text, far faster than it can be parsed and without holding it.

Every weight has a digit, and no mark for a missing one has, so an edge is an item's cell with a digit in it.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lomar.data.tables.sizes import UNKNOWN, Gauge, Size
from lomar.data.tables.text import Text

DIGITS = b"0123456789"
DIGITS_AS_ONES = bytes.maketrans(DIGITS, b"1" * len(DIGITS))
LINE_FEED, QUOTE, ONE = b'\n"1'
JSON_FILLING = b" \t\r\n,[-"  # what may stand between two objects, or between a key and the digits of its number


class Grid(NamedTuple):
    """The shape of a delimited file."""

    delimiter: str
    header_line: int
    width: int
    items: Sequence[int]  # the places of the columns whose cells are edges


def delimited_gauge(text: Text, grid: Grid) -> Gauge:
    """A row has a byte for each column, and an edge has two. Only a packed file is suspected of countless blanks."""
    most = UNKNOWN
    size = text.contents.size
    if size is not None:
        rows = size if text.contents.packed else size // grid.width
        most = Size(rows, min(size // 2, rows * len(grid.items)))
    return Gauge(Size(), most, partial(_count_delimited, text, grid))


def _count_delimited(text: Text, grid: Grid) -> Iterator[Size]:
    in_quotes = False
    for block in _lines_below_header(text, grid.header_line):
        if in_quotes or QUOTE in block:
            block, in_quotes = _without_quoted_breaks(block, grid.delimiter, in_quotes)
        rows = np.count_nonzero(np.frombuffer(block, np.uint8) == LINE_FEED)
        yield Size(int(rows), _edges_in_lines(block, grid) if grid.items else 0)


def _lines_below_header(text: Text, header_line: int) -> Iterator[bytes]:
    """In blocks of whole lines, each of which ends with LF."""
    above = header_line
    for block in text.blocks(b"\n\r"):
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if above:
            *skipped, block = block.split(b"\n", above)
            above -= len(skipped)
        if block:
            yield block


def _without_quoted_breaks(block: bytes, delimiter: str, in_quotes: bool) -> tuple[bytes, bool]:
    """`block` without the delimiters and line ends inside quotation marks, and whether it ends inside them."""
    characters = np.frombuffer(block, np.uint8)
    quoted = np.logical_xor.accumulate(characters == QUOTE) ^ in_quotes
    hidden = quoted & ((characters == LINE_FEED) | (characters == ord(delimiter)))
    return characters[~hidden].tobytes() if hidden.any() else block, bool(quoted[-1])


def _edges_in_lines(block: bytes, grid: Grid) -> int:
    irrelevant = bytes(set(range(256)) - {*DIGITS, LINE_FEED, ord(grid.delimiter)})
    characters = np.frombuffer(b"\n" + block.translate(DIGITS_AS_ONES, irrelevant), np.uint8)
    is_digit = characters == ONE
    last_digits = np.flatnonzero(is_digit[:-1] & ~is_digit[1:])  # one for each cell that has any
    delimiters_so_far = np.cumsum(characters == ord(grid.delimiter), dtype=np.int32)
    line_starts = np.flatnonzero(characters == LINE_FEED)
    own_line_start = line_starts[line_starts.searchsorted(last_digits) - 1]
    places = delimiters_so_far[last_digits] - delimiters_so_far[own_line_start]
    return int(np.bincount(places, minlength=grid.width)[grid.items].sum())


def json_gauge(text: Text, roles: Collection[str] | None) -> Gauge:
    """In wide form, `roles` are the keys that are no items. In long form they are None."""
    size = text.contents.size
    most = UNKNOWN if size is None else Size(size // len("{}\n"), 0 if roles is None else size // len('"":1,'))
    return Gauge(Size(), most, partial(_count_json, text, roles))


def _count_json(text: Text, roles: Collection[str] | None) -> Iterator[Size]:
    for block in text.blocks(b"}"):
        outline = b"}" + _outline(block)
        yield Size(outline.count(b"}{"), 0 if roles is None else _edges_in_objects(outline, roles))


def _outline(json: bytes) -> bytes:
    return json.translate(DIGITS_AS_ONES, JSON_FILLING)


def _edges_in_objects(outline: bytes, roles: Collection[str]) -> int:
    outline = outline.replace(b'":"1', b'":1')  # a weight may be given as text
    keys = {_outline(f'"{role}":1'.encode(errors="replace")) for role in roles}
    return outline.count(b'":1') - sum(map(outline.count, keys))
