"""Arrow's own files and streams. A Feather file of version 2 is such a file."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from lomar.data.tables.columnar import ColumnarFile
from lomar.data.tables.packing import Contents, check_size

FILE = b"ARROW1\0\0"  # the first bytes of a file,
STREAM = b"\xff\xff\xff\xff"  # and of a stream
FIXED_BYTES = 17  # the most that a cell takes besides its text
# The numbers of the fields in Arrow's metadata, which are flatbuffers.
DICTIONARIES, BATCHES = 2, 3  # of a file's footer
HEADER = 2  # of a message
DATA = 1  # of the header of a dictionary
LENGTH, BUFFERS, COMPRESSION = 0, 2, 3  # of the header of a batch, and of a dictionary's data


class IpcFile(ColumnarFile):
    kind = "Arrow or Feather file"

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self._data = self.source.read_buffer()
        self._is_stream = contents.start.startswith(STREAM)
        self.schema = self._reader([]).schema
        self.rows = self._unpacked = 0
        for message in self._messages():
            self._measure(message)
        check_size(self.path, self._unpacked, contents.limit)

    @staticmethod
    def begins(start: bytes) -> bool:
        return start.startswith((FILE, STREAM))

    def read(self, places: Sequence[int]) -> pa.Table:
        in_file_order = sorted(set(places))
        table = self._reader(in_file_order).read_all()
        table.validate(full=True)  # Arrow takes a damaged file's offsets on trust
        position = {place: at for at, place in enumerate(in_file_order)}
        return table.select([position[place] for place in places])

    def batches(self, places: Sequence[int]) -> Iterator[pa.RecordBatch]:
        reader = self._reader(sorted(places))
        for batch in reader if self._is_stream else map(reader.get_batch, range(reader.num_record_batches)):
            batch.validate(full=True)
            yield batch

    def text_bounds(self, places: Sequence[int]) -> tuple[float, float]:
        """The least is that of all the file's text, as its buffers do not say whose they are."""
        return max(0, self._unpacked - FIXED_BYTES * self.rows * len(self.schema)), math.inf

    def _reader(self, places: list[int]) -> pa.ipc.RecordBatchStreamReader | pa.ipc.RecordBatchFileReader:
        """Of the columns at `places`, or of all if there are none."""
        opened = pa.ipc.open_stream if self._is_stream else pa.ipc.open_file
        return opened(self._data, options=pa.ipc.IpcReadOptions(included_fields=places))

    def _messages(self) -> Iterator[pa.Message]:
        """Those with a body, which is not unpacked."""
        if self._is_stream:
            return (message for message in pa.MessageReader.open_stream(self._data) if message.type != "schema")
        end = len(self._data) - len(b"SIZEARROW1")
        footer = _Flatbuffer.root(self._data[end - struct.unpack_from("<i", self._data, end)[0] : end])
        blocks = (*footer.structs(DICTIONARIES, "<qqq"), *footer.structs(BATCHES, "<qqq"))
        return (pa.ipc.read_message(self._data[offset:]) for offset, _, _ in blocks)

    def _measure(self, message: pa.Message) -> None:
        header = _Flatbuffer.root(message.metadata).table(HEADER)
        batch = header.table(DATA) if message.type == "dictionary" else header
        size = _unpacked_size(batch, message.body)
        self._unpacked += size
        if message.type == "dictionary":
            self.check_dictionary(size, batch.number(LENGTH))
        else:
            self.rows += batch.number(LENGTH)


def _unpacked_size(batch: "_Flatbuffer", body: pa.Buffer) -> int:
    """Each buffer of a compressed batch begins with its unpacked size, or with -1 if it was left as it is."""
    buffers = [(offset, size) for offset, size in batch.structs(BUFFERS, "<qq") if size]
    if not batch.field(COMPRESSION):
        return sum(size for _, size in buffers)
    return sum(max(size, *struct.unpack_from("<q", body, offset)) for offset, size in buffers)


class _Flatbuffer(NamedTuple):
    """A table of Arrow's metadata. Arrow itself tells a batch's size only once it has unpacked it."""

    data: pa.Buffer
    at: int

    @classmethod
    def root(cls, data: pa.Buffer) -> "_Flatbuffer":
        return cls(data, cls(data, 0)._target(0))

    def field(self, number: int) -> int:
        """Where the field is, by the table's directory; 0 if it was left out."""
        directory = self.at - self._read("<i", self.at)
        entry = 4 + 2 * number
        offset = self._read("<H", directory + entry) if entry < self._read("<H", directory) else 0
        return offset and self.at + offset

    def number(self, field: int) -> int:
        return self._read("<q", at) if (at := self.field(field)) else 0

    def table(self, field: int) -> "_Flatbuffer":
        return _Flatbuffer(self.data, self._target(self.field(field)))

    def structs(self, field: int, layout: str) -> list[tuple[int, ...]]:
        if not (at := self.field(field)):
            return []
        vector = self._target(at)
        size = self._read("<I", vector) * struct.calcsize(layout)
        return list(struct.iter_unpack(layout, self.data[vector + 4 : vector + 4 + size]))

    def _target(self, pointer: int) -> int:
        return pointer + self._read("<I", pointer)

    def _read(self, layout: str, at: int) -> int:
        return struct.unpack_from(layout, self.data, at)[0]
