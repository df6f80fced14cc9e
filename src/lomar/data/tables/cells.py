"""Typed cells as the text that a person would see, and columns as numbered names."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.timing.spans import as_iso
from lomar.timing.units import per_second
from lomar.timing.zones import LocalClock, offset_text, zone_called

# A spreadsheet keeps 24:10 as ten past midnight on the first day of its calendar, of which there are two.
SPREADSHEET_EPOCHS = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


def text_of(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, Decimal):
        return f"{cell:f}".rstrip("0").rstrip(".") if "." in f"{cell:f}" else f"{cell:f}"
    if isinstance(cell, datetime.timedelta):
        return as_iso(cell)
    if isinstance(cell, datetime.datetime):
        if cell.year in SPREADSHEET_EPOCHS and cell.month == 1 and cell.tzinfo is None:
            days = (cell - SPREADSHEET_EPOCHS[cell.year]).days
            return f"{24 * days + cell.hour}{cell.time().isoformat()[2:]}"
        if cell.time() == datetime.time():
            return str(cell.date())
    if isinstance(cell, bytes):
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.hex()
    return "" if cell is None else str(cell)


def is_number(column: pa.Array | pa.ChunkedArray) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def as_strings(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    # Arrow's own text keeps a time's nanoseconds, and of a float32 the digits that were typed.
    kind = values.type
    if pa.types.is_timestamp(kind) and kind.tz not in (None, "UTC"):
        return _with_offsets(values)
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or kind in (pa.string(), pa.float32()):
        return values.cast(pa.string())
    return pa.array([None if cell is None else text_of(cell) for cell in values.to_pylist()], pa.string())


def _with_offsets(stamps: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """As Arrow writes them, though it knows only some zones, and those only until 2037. An unknown one is UTC."""
    unit = stamps.type.unit
    zone = stamps.type.tz
    counts = stamps.cast(pa.int64())
    seconds = counts.fill_null(0).to_numpy() // per_second(unit)
    offsets = LocalClock(zone if zone_called(zone) else "UTC").offsets_at(seconds)
    walls = pc.add(counts, pa.array(offsets * per_second(unit))).cast(pa.timestamp(unit)).cast(pa.string())
    endings = pa.array([offset_text(offset).replace(":", "") for offset in offsets.tolist()], pa.string())
    return pc.binary_join_element_wise(walls, endings, "")


def _fits_a_float(column: pa.ChunkedArray) -> bool:
    """A long id would lose its last digits."""
    return pc.max(column).as_py() <= 2**53 if pa.types.is_integer(column.type) else is_number(column)


def joined(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One after another: in their own type if they share one, else as floats if they are numbers, else as text."""
    holding = [column for column in columns if column.null_count < len(column)]
    kinds = {column.type for column in holding}
    kind = kinds.pop() if len(kinds) == 1 else pa.float64() if all(map(_fits_a_float, holding)) else pa.string()

    def converted(chunk: pa.Array) -> pa.Array:
        if chunk.null_count == len(chunk):
            return pa.nulls(len(chunk), kind)
        as_text = chunk.type != kind and (kind == pa.string() or chunk.type == pa.float32())
        return (as_strings(chunk) if as_text else chunk).cast(kind, safe=False)

    return pa.chunked_array([converted(chunk) for column in columns for chunk in column.chunks], kind)


@dataclass(frozen=True)
class Labels:
    """A column's different values, numbered in order of first appearance."""

    codes: np.ndarray  # of each row; -1 for an empty cell
    values: pa.Array

    @classmethod
    def of(cls, column: pa.ChunkedArray | np.ndarray) -> "Labels":
        encoded = pc.dictionary_encode(pa.chunked_array([column]) if isinstance(column, np.ndarray) else column)
        if not encoded.num_chunks:
            return cls(np.zeros(0, np.int32), pa.array([], encoded.type.value_type))
        codes = pa.chunked_array([chunk.indices for chunk in encoded.chunks]).fill_null(-1).to_numpy()
        return cls(codes, encoded.chunks[-1].dictionary)

    def texts(self) -> list[str]:
        return as_strings(self.values).to_pylist()

    def text(self, row: int) -> str:
        return as_strings(self.values.slice(self.codes[row], 1))[0].as_py()

    def first_rows(self) -> np.ndarray:
        """The row in which each value first stands."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))
