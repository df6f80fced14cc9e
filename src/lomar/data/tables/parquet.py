"""Parquet files."""

import io
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import parquet

from lomar.data.tables import columnar
from lomar.data.tables.columnar import ColumnarFile, text_lengths
from lomar.data.tables.packing import Contents
from lomar.data.tables.sheet import TEXT_IN_A_ROW, fail, too_many_columns
from lomar.data.tables.varints import read_varint

ROWS_IN_A_BATCH = 2**20
ROWS_IN_A_PLAIN_BATCH = 2**8  # where each row gets its own copy of a name
NEXT_NUMBER = 0x15  # in Thrift's compact protocol: the next field follows, and is a 32-bit number
STRUCT = 0x0C  # the low half of the byte that begins a struct


class ParquetFile(ColumnarFile):
    kind = "Parquet file"

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        try:
            self._file = parquet.ParquetFile(self.source)
        except OSError as error:
            if "Exceeded size limit" in str(error):  # Arrow's own, on the length of any list in the footer
                fail(self.path, None, too_many_columns())
            raise
        self.schema = self._file.schema_arrow
        self.rows = self._file.metadata.num_rows

    @staticmethod
    def begins(start: bytes) -> bool:
        return start.startswith(b"PAR1")

    def read(self, places: Sequence[int]) -> pa.Table:
        return self._file.read(names := self.names(places)).select(names)

    def batches(self, places: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names = self.names(places)
        plain = {chunk.path_in_schema for _, chunk in self._chunks(names) if _has_deltas(chunk)}
        file = self._with_dictionaries([name for name in names if name not in plain])
        for group in range(file.num_row_groups):
            yield from file.iter_batches(ROWS_IN_A_PLAIN_BATCH if plain else ROWS_IN_A_BATCH, [group], names)

    def text_bounds(self, places: Sequence[int]) -> tuple[float, float]:
        """The footer has the size of the text as it is stored, in which many rows may share a name."""
        names = self.names(places)
        file = self._with_dictionaries(names)
        chunks = list(self._chunks(names))
        stored = sum(chunk.total_uncompressed_size for _, chunk in chunks)
        return stored, stored + sum(chunk.num_values * self._longest_shared(file, at, chunk) for at, chunk in chunks)

    def _with_dictionaries(self, names: list[str]) -> parquet.ParquetFile:
        return parquet.ParquetFile(self.source, metadata=self._file.metadata, read_dictionary=names)

    def _chunks(self, names: list[str]) -> Iterator[tuple[int, parquet.ColumnChunkMetaData]]:
        """The footer's record of each of these columns in each row group, after the number of that group."""
        leaves = [self._file.reader.column_name_idx(name) for name in names]
        for at in range(self._file.num_row_groups):
            group = self._file.metadata.row_group(at)
            yield from ((at, group.column(leaf)) for leaf in leaves if group.num_rows)

    def _longest_shared(self, file: parquet.ParquetFile, group: int, chunk: parquet.ColumnChunkMetaData) -> int:
        """A bound on the bytes of a name that is stored once for several rows of this chunk."""
        if "DELTA_BYTE_ARRAY" in chunk.encodings or chunk.total_uncompressed_size <= TEXT_IN_A_ROW:
            return chunk.total_uncompressed_size
        if not any(encoding.endswith("DICTIONARY") for encoding in chunk.encodings):
            return 0
        if chunk.total_uncompressed_size > columnar.MAX_DICTIONARY:
            self.check_dictionary(*self._dictionary_size(chunk))
        first_row = next(file.iter_batches(1, [group], [chunk.path_in_schema], use_threads=False)).column(0)
        if not pa.types.is_dictionary(first_row.type) or not len(first_row.dictionary):
            return chunk.total_uncompressed_size
        return int(text_lengths(first_row.dictionary).max())  # one row comes with the whole dictionary

    def _dictionary_size(self, chunk: parquet.ColumnChunkMetaData) -> tuple[int, int]:
        """The bytes and the number of its names, from the header of the chunk's first page.

        That header has the page's type and its unpacked size first, and the count at the start of its only struct.
        """
        header = io.BytesIO(self.source.read_at(64, chunk.dictionary_page_offset or chunk.data_page_offset))
        numbers = []
        while ord(header.read(1)) & 0x0F != STRUCT:
            numbers.append(read_varint(header) // 2)
        has_count = header.read(1) == bytes([NEXT_NUMBER])
        return numbers[1], read_varint(header) // 2 if has_count else 0


def _has_deltas(chunk: parquet.ColumnChunkMetaData) -> bool:
    """Whether its text is stored by differences, which Arrow cannot read as a dictionary."""
    return not {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}.isdisjoint(chunk.encodings)
