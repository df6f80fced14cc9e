"""A table over a limit is refused before it is held, and one at the limit is read. The limits are lowered here."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers.formats import WRITERS, as_table
from helpers.tables import LOG, assert_whole, heard, saved, text
from pyarrow import parquet

from lomar import read_table
from lomar.data.tables import columnar, edges, limits, packing, records, sheet
from lomar.data.tables import text as text_module


def as_parquet(frame, **options):
    parquet.write_table(as_table(frame), sink := io.BytesIO(), row_group_size=20, **options)
    return sink.getvalue()


FORMATS = WRITERS | {"parquet": as_parquet, "csv": lambda frame: gzip.compress(text(frame))}
TYPED = {kind: FORMATS[kind] for kind in ("parquet", "feather", "ipc", "arrows", "orc")} | {
    "categories": lambda frame: as_parquet(frame.astype({"item": "category"})),
    "dictionary": lambda frame: WRITERS["feather"](frame.astype({"item": "category"})),
    "plain": lambda frame: as_parquet(frame, use_dictionary=False),
    "deltas": lambda frame: as_parquet(frame, use_dictionary=False, column_encoding={"item": "DELTA_BYTE_ARRAY"}),
}
# Of its 90 cells, 60 are edges.
MATRIX = pd.DataFrame({"arrival": range(30), "x": 1.5, "y": [2.0, np.nan] * 15, "z": ["NA", "3"] * 15})


def named(length):
    return pd.DataFrame({"arrival": range(40), "item": "v" * length, "weight": 1.0})


@pytest.fixture(params=["file", "folder", "folder too large to hold"])
def save(request, monkeypatch):
    """Saves a frame with the given writer, whole or in two halves."""
    if request.param == "folder too large to hold":
        monkeypatch.setattr(packing, "HELD", 100)
        monkeypatch.setattr(packing, "PIECE", 61)

    def save(frame, write):
        if request.param == "file":
            return saved("log", write(frame))
        saved("log/part1", write(frame[: len(frame) // 2]))
        saved("log/part2", write(frame[len(frame) // 2 :]))
        return "log"

    return save


def assert_refused_unread(monkeypatch, path, limit):
    with monkeypatch.context() as patch:
        for owner, name in ((sheet.Body, "of"), (columnar.ColumnarTable, "_read"), (records.JsonTable, "_add")):
            patch.setattr(owner, name, lambda *_: pytest.fail("the table was read"))
        with pytest.raises(ValueError, match=f"over the limit of {limit}"):
            read_table(path)


@pytest.mark.parametrize("kind", FORMATS)
def test_rows(kind, save, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", len(LOG))
    assert_whole(read_table(path := save(LOG, FORMATS[kind])))
    monkeypatch.setattr(sheet, "MAX_ROWS", len(LOG) - 1)
    assert_refused_unread(monkeypatch, path, "143 rows")


@pytest.mark.parametrize("kind", FORMATS)
def test_the_edges_of_a_matrix(kind, save, monkeypatch):
    monkeypatch.setattr(edges, "MAX_EDGES", 60)
    path = save(MATRIX, FORMATS[kind])
    assert len(read_table(path).edges.item) == 60
    monkeypatch.setattr(edges, "MAX_EDGES", 59)
    assert_refused_unread(monkeypatch, path, "59 edges")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_csv_file_is_counted_as_it_will_be_read(encoding, end, monkeypatch):
    monkeypatch.setattr(packing, "HELD", 10)
    monkeypatch.setattr(packing, "PIECE", 7)
    rows = [f'"job;{number}{end}2";"1,5";;Zoë {number}' for number in range(60)]
    saved("log", gzip.compress(end.join(['A 5" title;1;2', "arrival;x;y;episode", *rows]).encode(encoding)))
    monkeypatch.setattr(sheet, "MAX_ROWS", 60)
    monkeypatch.setattr(edges, "MAX_EDGES", 60)
    table, said = heard("log")
    assert (table.edges.weight.tolist(), table.episode_names[0]) == ([1.5] * 60, "Zoë 0")
    assert ("cp1252" in said) == (encoding == "cp1252")
    monkeypatch.setattr(edges, "MAX_EDGES", 59)
    assert_refused_unread(monkeypatch, "log", "59 edges")
    monkeypatch.setattr(sheet, "MAX_ROWS", 59)
    assert_refused_unread(monkeypatch, "log", "59 rows")


@pytest.mark.parametrize("kind", TYPED)
def test_a_long_name_counts_in_every_row_that_uses_it(kind, save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT", 50 * 1000)
    path = save(named(1000), TYPED[kind])
    assert read_table(path).item_names == ["v" * 1000]
    monkeypatch.setattr(limits, "MAX_TEXT", 39 * 1000)
    assert_refused_unread(monkeypatch, path, ".* MiB, and of 256 bytes for each row")


@pytest.mark.parametrize("kind", TYPED)
def test_names_of_an_ordinary_length_are_never_too_much_text(kind, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT", 0)
    assert read_table(saved("log", TYPED[kind](named(200)))).item_names == ["v" * 200]


@pytest.mark.parametrize("kind", ["parquet", "categories", "dictionary"])
def test_a_huge_dictionary_is_not_unpacked(kind, monkeypatch):
    monkeypatch.setattr(columnar, "MAX_DICTIONARY", 100)
    many = named(1).assign(item=[f"van {number:050}" for number in range(40)])
    assert len(read_table(saved("log", TYPED[kind](many))).item_names) == 40
    assert_refused_unread(monkeypatch, saved("log", TYPED[kind](named(1000))), ".* MiB; shorten them")


@pytest.mark.parametrize("kind", FORMATS)
def test_columns(kind, save, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_COLUMNS", 4)
    path = save(MATRIX, FORMATS[kind])
    assert read_table(path).item_names == ["x", "y", "z"]
    monkeypatch.setattr(sheet, "MAX_COLUMNS", 3)
    with pytest.raises(ValueError, match="over the limit of 3 columns"):
        read_table(path)


def test_the_columns_of_a_folder_add_up(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_COLUMNS", 3)
    for item in "xyz":
        saved(f"log/{item}.csv", MATRIX[["arrival", item]])
    assert_refused_unread(monkeypatch, "log", "3 columns")


@pytest.mark.parametrize("kind", ["parquet", "feather", "orc", "jsonl"])
def test_cells(kind, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_CELLS", MATRIX.size - 1)
    with pytest.raises(ValueError, match="rows x columns is over the limit of 119"):
        read_table(saved("log", FORMATS[kind](MATRIX)))


def test_a_line_without_end(monkeypatch):
    monkeypatch.setattr(packing, "HELD", 100)
    monkeypatch.setattr(text_module, "MAX_LINE", 1000)
    assert_refused_unread(monkeypatch, saved("log", gzip.compress(b"arrival,x\n" + b"a" * 2000)), ".* MiB")


def test_a_column_of_lists_is_refused_by_its_type():
    table = pa.table({"arrival": [1], "item": [["x"]], "weight": [1.0]})
    with pytest.raises(ValueError, match="the column 'item' holds list"):
        read_table(saved("log", WRITERS["feather"](table)))
