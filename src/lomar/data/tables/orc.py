"""ORC files."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from lomar.data.tables.columnar import ColumnarFile
from lomar.data.tables.packing import Contents
from lomar.data.tables.varints import read_varint

# The numbers of the fields in ORC's footer, which is a protocol buffer.
FOOTER = 2  # of the file's tail
TYPES, STATISTICS = 4, 7  # of the footer
SUBTYPES = 2  # of a type
LENGTH_FIELDS = {4: 3, 8: 1}  # of a column's statistics, those on strings and on bytes; and of each, the total length
VARINT = 0  # a way in which a field is written
FIXED_SIZES = {1: 8, 5: 4}  # two more, with their bytes; any other kind begins with its size


class OrcFile(ColumnarFile):
    kind = "ORC file"

    def __init__(self, contents: Contents) -> None:
        from pyarrow import orc  # not every build of Arrow has it

        super().__init__(contents)
        self._file = orc.ORCFile(self.source)
        self.schema = self._file.schema
        self.rows = self._file.nrows

    @staticmethod
    def begins(start: bytes) -> bool:
        """A CSV file may begin with the same letters, but has no control characters below the tab."""
        return start.startswith(b"ORC") and min(start) < ord("\t")

    def read(self, places: Sequence[int]) -> pa.Table:
        return self._file.read(names := self.names(places)).select(names)

    def batches(self, places: Sequence[int]) -> Iterator[pa.RecordBatch]:
        return (self._file.read_stripe(stripe, self.names(places)) for stripe in range(self._file.nstripes))

    def text_bounds(self, places: Sequence[int]) -> tuple[float, float]:
        """Arrow spells out a whole stripe's names at once, so the footer's totals are all that we can go by."""
        footer = _fields(_fields(self._file.reader.serialized_file_tail())[FOOTER][0])
        columns = _numbers(_fields(footer[TYPES][0])[SUBTYPES])
        statistics = footer[STATISTICS]
        total = sum(_total_length(statistics[columns[place]]) for place in places) if statistics else 0
        return total, total


def _total_length(statistics: bytes) -> int:
    fields = _fields(statistics)
    totals = (_fields(own)[length] for kind, length in LENGTH_FIELDS.items() for own in fields[kind])
    return sum(map(sum, totals)) // 2  # the lowest bit is the sign


def _fields(message: bytes) -> defaultdict[int, list[Any]]:
    """The values of a protocol buffer's fields, by their numbers. Each is a number, or bytes."""
    stream = io.BytesIO(message)
    fields = defaultdict[int, list[Any]](list)
    while stream.tell() < len(message):
        number, kind = divmod(read_varint(stream), 8)
        if kind == VARINT:
            fields[number].append(read_varint(stream))
        else:
            fields[number].append(stream.read(FIXED_SIZES.get(kind) or read_varint(stream)))
    return fields


def _numbers(values: list[bytes]) -> list[int]:
    """Those of a field that packs many together."""
    stream = io.BytesIO(packed := b"".join(values))
    numbers = []
    while stream.tell() < len(packed):
        numbers.append(read_varint(stream))
    return numbers
