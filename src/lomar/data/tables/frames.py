"""pandas, Polars and Arrow frames. None of those libraries is imported but Arrow."""

from typing import Any

import pyarrow as pa

from lomar.data.tables.cells import text_of
from lomar.data.tables.header import PANDAS_INDEX
from lomar.errors import InputError


def as_arrow(frame: Any, name: str) -> pa.Table:
    """`name` is that of the argument, for a message."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _from_pandas(frame)
    frame = frame.collect() if hasattr(frame, "collect") and hasattr(frame, "collect_schema") else frame  # a lazy one
    try:
        return frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        expected = "a path, or a pandas, Polars or Arrow frame"
        raise InputError(
            f"{name} is a {type(frame).__name__} that cannot be read as a table: expected {expected}."
        ) from error


def _from_pandas(frame: Any) -> pa.Table:
    """An index with a name, or with labels of its own, counts as a column. Row numbers do not."""
    index = frame.index
    names = []
    columns = []
    for level, name in enumerate(index.names):
        counts = name is not None or (index.nlevels == 1 and type(index).__name__ != "RangeIndex")
        if counts and name not in frame.columns:
            names.append(PANDAS_INDEX if name is None else str(name))
            columns.append(index.get_level_values(level).to_series())
    for place, name in enumerate(frame.columns):
        names.append(text_of(name))
        columns.append(frame.iloc[:, place])
    return pa.table([_column(series) for series in columns], names=names)


def _column(series: Any) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column
        return pa.array(
            [None if missing else text_of(cell) for cell, missing in zip(series, series.isna(), strict=True)]
        )
