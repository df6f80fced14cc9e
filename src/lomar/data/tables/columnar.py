"""What Parquet, Arrow and ORC files have in common: typed columns, each of which can be read and measured alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.header import IsHeader
from lomar.data.tables.packing import Contents
from lomar.data.tables.sheet import TEXT_IN_A_ROW, Sheet, check_columns, check_rows, fail
from lomar.data.tables.sizes import Gauge, Size, Wanted
from lomar.data.tables.typed import check_wanted, readable, typed_sheet

MAX_DICTIONARY = 2**27  # bytes, beyond `TEXT_IN_A_ROW` for each of its names
CELLS_AT_ONCE = 2**23  # that are decoded in order to be counted, as far as the format lets us choose
VIEWS = (pa.string_view(), pa.binary_view())
TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), *VIEWS)


class ColumnarFile(ABC):
    """An open file in one such format. Opening it decodes no column."""

    kind: ClassVar[str]  # as a message calls it
    schema: pa.Schema
    rows: int

    def __init__(self, contents: Contents) -> None:
        self.path = contents.path
        self.source = contents.seekable()

    @staticmethod
    @abstractmethod
    def begins(start: bytes) -> bool:
        """Whether a file with these first bytes is in this format."""

    @abstractmethod
    def read(self, places: Sequence[int]) -> pa.Table:
        """The columns at `places`, in that order."""

    @abstractmethod
    def batches(self, places: Sequence[int]) -> Iterator[pa.RecordBatch]:
        """The columns at `places` in any order, a few rows at a time, with any dictionaries left as they are."""

    @abstractmethod
    def text_bounds(self, places: Sequence[int]) -> tuple[float, float]:
        """The least and the most bytes that the text columns at `places` can come to."""

    def names(self, places: Sequence[int]) -> list[str]:
        return [self.schema.field(place).name for place in places]

    def check_dictionary(self, size: int, names: int) -> None:
        """A dictionary is unpacked as a whole, so a huge one must be refused unseen."""
        if size > MAX_DICTIONARY + TEXT_IN_A_ROW * names:
            limit = f"{MAX_DICTIONARY // 2**20:,} MiB"
            fail(self.path, None, f"a column's different names unpack to over the limit of {limit}; shorten them")


class ColumnarTable:
    """The table in such a file. The file stays open only if its contents are held anyway."""

    def __init__(self, contents: Contents, format: type[ColumnarFile]) -> None:
        self._contents = contents
        self._format = format
        self._readable = partial(readable, contents.path, format.kind)
        with self._readable():
            file = format(contents)
        self.path = contents.path
        self.schema = file.schema
        self.rows = file.rows
        self._kept = None if contents.held is None else file
        check_rows(self.path, self.rows)
        check_columns(self.path, len(self.schema))

    def sheet(self, is_header: IsHeader) -> Sheet | None:
        sheet = typed_sheet(self.path, self._format.kind, self.schema, self.rows, self._read, is_header)
        if sheet:
            sheet.gauges = self._gauges
        return sheet

    def _file(self) -> ColumnarFile:
        return self._kept or self._format(self._contents)

    def _read(self, places: Sequence[int]) -> pa.Table:
        return self._file().read(places)

    def _gauges(self, wanted: Wanted) -> list[Gauge]:
        check_wanted(self.path, self.schema, self.rows, wanted.places)
        kinds = {place: _stored_type(self.schema.field(place).type) for place in wanted.places}
        texts = [place for place, kind in kinds.items() if kind in TEXTS]
        fixed = self.rows * sum(kind.byte_width for kind in kinds.values() if pa.types.is_fixed_size_binary(kind))
        with self._readable():
            least, most = self._file().text_bounds(texts) if texts else (0, 0)
        known = Size(self.rows, 0, fixed + least if least == most else fixed)
        count = partial(self._count, known, wanted.items, [] if least == most else texts)
        bounds = Size(self.rows, 0, fixed + least), Size(self.rows, self.rows * len(wanted.items), fixed + most)
        return [Gauge(*bounds, count)]

    def _count(self, known: Size, items: Sequence[int], texts: Sequence[int]) -> Iterator[Size]:
        yield known
        with self._readable():
            file = self._file()
            for cells in _cells(file, texts):
                yield Size(text=int(text_lengths(cells).sum()))
            for cells in _cells(file, items):
                yield Size(edges=int(_are_weights(cells).sum()))


def _cells(file: ColumnarFile, places: Sequence[int]) -> Iterator[pa.Array]:
    """All the cells of these columns, in short runs."""
    together = max(1, CELLS_AT_ONCE // max(1, file.rows))
    for first in range(0, len(places), together):
        for batch in file.batches(places[first : first + together]):
            for column in batch.columns:
                column = column.storage if isinstance(column, pa.ExtensionArray) else column
                yield from (column.slice(at, CELLS_AT_ONCE) for at in range(0, len(column), CELLS_AT_ONCE))


def _stored_type(kind: pa.DataType) -> pa.DataType:
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def text_lengths(cells: pa.Array) -> np.ndarray:
    """The bytes of each cell, or of each that is not null. No name is copied, however many cells share it."""
    if pa.types.is_dictionary(cells.type):
        return text_lengths(cells.dictionary)[cells.indices.drop_null().to_numpy()]
    if cells.type in VIEWS and len(cells):  # a view is four numbers, of which the first is its length
        views = np.frombuffer(cells.buffers()[1], np.int32, 4 * len(cells), 16 * cells.offset)
        return views[::4] * cells.is_valid().to_numpy(zero_copy_only=False)
    return pc.binary_length(cells).fill_null(0).to_numpy() if len(cells) else np.zeros(0, np.int32)


def _are_weights(cells: pa.Array) -> np.ndarray:
    """For the cells of an item's column: neither null, nor NaN, nor a mark such as NA."""
    if pa.types.is_dictionary(cells.type):
        return _are_weights(cells.dictionary)[cells.indices.drop_null().to_numpy()]
    if cells.type in TEXTS:
        given = pc.match_substring_regex(cells.cast(pa.large_binary()), r"\d").fill_null(False)
    else:
        given = pc.invert(cells.is_null(nan_is_null=True))
    return given.to_numpy(zero_copy_only=False)
