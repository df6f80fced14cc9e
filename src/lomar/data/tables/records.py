"""JSON lines and JSON arrays, with one flat object for each row.

Every value is kept as the text that was written, so that it is read just as in a CSV file. Arrow's reader cannot do
that: it turns times into UTC, rounds long ids, and refuses a column of both numbers and text.
"""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa

from lomar.data.tables.counting import json_gauge
from lomar.data.tables.header import FOR_REQUESTS, IsHeader, corner_of, find_header
from lomar.data.tables.options import Reading
from lomar.data.tables.sheet import (
    ROWS_AT_ONCE,
    Body,
    OtherTableError,
    Sheet,
    check_cells,
    check_columns,
    fail,
    plain,
)
from lomar.data.tables.sizes import Gauge, Size, Wanted
from lomar.data.tables.text import Text
from lomar.errors import InputError

OBJECTS = re.compile(rb'\s*(\[\s*)?\{\s*["}]')
TITLED_CSV = re.compile(rb"[^\n]*\}\s*\n[^{}:\n]+[,;\t|][^{}:\n]+\n")  # its title is a line of JSON
KEY = re.compile(rb'"([^"\\]*)"\s*:')
NOT_SPACE = re.compile(r"\S")
CHARACTERS_AT_ONCE = 2**23  # whose values are held as Python objects

Record = dict[str, Any]
Records = Iterator[tuple[int, Record, int]]  # each with its line before it, and its length in characters after it


def is_json(text: Text) -> bool:
    start = text.first_characters()
    return bool(OBJECTS.match(start)) and not TITLED_CSV.match(start)


def unparsed_gauges(text: Text, reading: Reading, roles: Collection[str] | None) -> list[Gauge]:
    """For a file that is yet to be opened, as finding its columns takes as long as reading it.

    There is no gauge if its first keys show that it is no log. With `roles=None`, the table has no edges.
    """
    keys = {key.decode(errors="replace") for key in KEY.findall(next(text.pieces()))}
    if roles is None or _names_for("item", reading) & set(map(plain, keys)):
        return [json_gauge(text, None)]
    known = [key for key in keys if plain(key) in roles]
    return [json_gauge(text, known)] if known else []


def _names_for(role: str, reading: Reading) -> set[str]:
    """The usual name of a column, and the one that the user gave."""
    return {role, plain(str((reading.columns or {}).get(role) or role))}


class JsonTable:
    """The objects of one file as columns of text. Its header has every key that any of them has.

    `roles` are the columns that we know. A file that begins without any of them is not parsed to its end.
    """

    def __init__(self, text: Text, reading: Reading, roles: Collection[str]) -> None:
        _check_first_object(text)
        self.path = text.path
        self._weights = _names_for("weight", reading) | {"cost"}
        self._lines: list[np.ndarray] = []  # for each block of rows
        self._columns: dict[str, dict[int, pa.Array]] = {}  # by key, and then by block
        self._flaws: dict[str, tuple[int, str]] = {}  # by key, the line and the cause that bar it from being read
        self._fault: InputError | None = None  # that ended the parsing; it matters only if this is the table sought
        for block in _in_blocks(self._until_a_fault(_records(text, reading.decimal))):
            if self._lines and self._is_foreign(roles):
                self._fault = InputError(f"{self.path}: none of its first objects has a key that we know.")
                break
            self._add(block)
        if self._fault and not self._lines:
            raise self._fault

    def sheet(self, is_header: IsHeader) -> Sheet | None:
        first_line = int(self._lines[0][0]) if self._lines else 1
        found = find_header(iter([(first_line, list(self._columns))]), is_header)
        return Sheet(self.path, *found, self._read, gauges=self._gauges) if found else None

    def _until_a_fault(self, records: Records) -> Records:
        try:
            yield from records
        except InputError as error:
            self._fault = error

    def _is_foreign(self, roles: Collection[str]) -> bool:
        keys = list(self._columns)
        return not any(plain(key) in roles for key in keys) and (not keys or corner_of(keys) is None)

    def _rows(self) -> int:
        return sum(map(len, self._lines))

    def _gauges(self, _: Wanted) -> list[Gauge]:
        size = Size(self._rows())
        return [Gauge(size, size, lambda: [size])]

    def _add(self, block: dict[int, Record]) -> None:
        self._lines.append(np.fromiter(block, np.int64))
        keys = dict.fromkeys(itertools.chain.from_iterable(block.values()))
        width = len(self._columns.keys() | keys)
        check_columns(self.path, width)
        check_cells(self.path, self._rows(), width)
        for key in keys:
            self._columns.setdefault(key, {})[len(self._lines) - 1] = self._column(key, block)

    def _column(self, key: str, block: dict[int, Record]) -> pa.Array:
        """A null weight says that there is no edge, as it does in Parquet. Any other null is an empty cell."""
        cells = [record.get(key, "") for record in block.values()]
        try:
            column = pa.array(cells, pa.string())
        except (pa.ArrowException, UnicodeError):
            column = pa.array([self._as_text(key, *both) for both in zip(block, cells, strict=True)], pa.string())
        return column.fill_null("null") if column.null_count and plain(key) in self._weights else column

    def _as_text(self, key: str, line: int, cell: Any) -> str | None:
        if isinstance(cell, bool):
            return json.dumps(cell)
        if isinstance(cell, list | dict):
            kind = "a list" if isinstance(cell, list) else "an object"
            self._flaws.setdefault(key, (line, f"{key!r} holds {kind}; expected one value, in a flat object"))
        elif cell and cell != cell.encode(errors="replace").decode():
            self._flaws.setdefault(key, (line, f"{key!r} holds half a character, in {cell!a:.60}"))
        else:
            return cell
        return None

    def _read(self, places: Sequence[int]) -> Body:
        if self._fault:
            raise self._fault
        keys = list(self._columns)
        for place in places:
            if flaw := self._flaws.get(keys[place]):
                fail(self.path, *flaw)
        return Body.of(np.concatenate(self._lines), {place: self._joined(keys[place]) for place in places})

    def _joined(self, key: str) -> pa.ChunkedArray:
        own = self._columns[key]
        chunks = [own[at] if at in own else pa.nulls(len(lines), pa.string()) for at, lines in enumerate(self._lines)]
        return pa.chunked_array(chunks, pa.string())


def _check_first_object(text: Text) -> None:
    """Parsing an object takes many times its size, so its keys are counted first."""
    check_columns(text.path, next(text.blocks(b"}")).partition(b"}")[0].count(b'":'))


def _in_blocks(records: Records) -> Iterator[dict[int, Record]]:
    """A few at a time, by their lines."""
    block = {}
    characters = 0
    for line, record, length in records:
        block[line] = record
        characters += length
        if len(block) >= ROWS_AT_ONCE or characters >= CHARACTERS_AT_ONCE:
            yield block
            block = {}
            characters = 0
    if block:
        yield block


def _records(text: Text, decimal: str | None) -> Records:
    """A number is written with the decimal mark that the text around it will be read with."""
    as_float: Callable[[str], str] = (lambda number: number.replace(".", ",")) if decimal == "," else str
    decoder = json.JSONDecoder(parse_float=as_float, parse_int=str, parse_constant=str, object_pairs_hook=_record)
    parse = _in_array if text.first_characters().lstrip().startswith(b"[") else _in_lines
    for line, value, length in parse(text.path, text.whole(), decoder):
        if not isinstance(value, dict):
            fail(text.path, line, "expected an object, with a key for each column")
        if isinstance(value.get("weights"), list | dict) or value.get("reset") is True:
            raise OtherTableError(f"{text.path}, line {line}: this is a request to a model, not a row. {FOR_REQUESTS}.")
        yield line, value, length


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"an object has the key {key!r} twice")
    return record


def _in_lines(path: Path, data: bytes, decoder: json.JSONDecoder) -> Iterator[tuple[int, Any, int]]:
    for line, written in enumerate(io.TextIOWrapper(io.BytesIO(data), "utf-8"), 1):
        if not (written := written.strip()):
            continue
        try:
            yield line, decoder.decode(written), len(written)
        except (ValueError, RecursionError) as error:
            _refuse(path, line, error, "one whole object on each line")


def _in_array(path: Path, data: bytes, decoder: json.JSONDecoder) -> Iterator[tuple[int, Any, int]]:
    """Each row needs a line of its own, so values that share one are numbered as if each began the next."""
    text = data.decode()
    at = text.index("[")
    counted = 0
    line = 1
    number = 0
    while text.startswith("," if number else "[", at):
        start = _after_space(text, at + 1)
        line = line + text.count("\n", counted, start)
        counted = start
        number = max(line, number + 1)
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            _refuse(path, getattr(error, "lineno", line), error, "an array of objects")
        yield number, value, end - start
        at = _after_space(text, end)
    if text[at:].rstrip() != "]":
        fail(path, text.count("\n", 0, at) + 1, "this is not valid JSON; expected a comma, or the array's end")


def _after_space(text: str, at: int) -> int:
    found = NOT_SPACE.search(text, at)
    return found.start() if found else len(text)


def _refuse(path: Path, line: int, error: Exception, expected: str) -> NoReturn:
    cause = f"{error.msg}: column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
    fail(path, line, f"this is not valid JSON ({cause}); expected {expected}")
