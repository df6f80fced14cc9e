"""Arrow, Feather, ORC and JSON as tables."""

import datetime
import gzip
import json
import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from helpers.formats import WRITERS, as_orc
from helpers.tables import LOG, assert_whole, heard, saved, zipped

from lomar import read_table
from lomar.data.tables import packing, records
from lomar.data.tables.formats import open_table
from lomar.data.tables.header import any_header
from lomar.data.tables.options import Reading

WIDE = (
    LOG.pivot(index=["episode", "arrival", "time"], columns="item", values="weight").reset_index().rename(columns=str)
)
ITEMS = pd.DataFrame({"capacity": [3, 2, 1], "item": [4, 5, 6]})
ROW = '{"arrival": "a", "item": "x", "weight": 1}\n'


def cells(content, **options):
    """The columns of a file, as the rest of the reader gets them."""
    sheet = open_table(saved("log", content), "log", lambda _, find: find(any_header)[""], Reading(**options), ())
    body = sheet.read(range(len(sheet.header)))
    return pa.table({name: body.columns[place] for place, name in enumerate(sheet.header)})


@pytest.mark.parametrize("log", [LOG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["bare", "packed"])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_log_and_its_items_are_known_by_their_bytes(kind, pack, log):
    write = WRITERS[kind]
    table, said = heard(saved("log", pack(write(log[log.columns[::-1]]))), saved("items", pack(write(ITEMS))))
    assert_whole(table)
    assert (table.with_items(["4", "5", "6"]).capacity.tolist(), said) == ([3, 2, 1], "")


@pytest.mark.parametrize("held", [packing.HELD, 100], ids=["held", "too large to hold"])
def test_a_folder_and_a_zip_of_every_format(held, monkeypatch):
    monkeypatch.setattr(packing, "HELD", held)
    parts = {
        f"{at}.{kind}": write(LOG[21 * at : 21 * at + 21].astype({"time": str}))
        for at, (kind, write) in enumerate(WRITERS.items())
    }
    parts["0.arrow.gz"] = gzip.compress(parts.pop("0.arrow"))
    for name, content in parts.items():
        saved(f"log/{name}", content)
    assert_whole(read_table("log"))
    assert_whole(read_table(saved("log.zip", zipped(parts))))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_passes_over_other_tables_but_not_a_damaged_part(kind):
    saved("log/all.csv", LOG)
    others = {f"vans.{kind}": ITEMS, f"none.{kind}": LOG[:0]}
    for name, frame in others.items():
        saved(f"log/{name}", WRITERS[kind](frame))
    saved("log/requests.jsonl", b'{"weights": {"4": 1.5}}\n')
    assert set(read_table("log").origin.passed_over) == {*others, "requests.jsonl"}
    saved(f"log/more.{kind}", WRITERS[kind](LOG)[:-30])
    with pytest.raises(ValueError, match=rf"more\.{kind}.*(not a readable (Arrow|ORC)|not valid JSON)"):
        read_table("log")


@pytest.mark.parametrize("kind", ["feather", "arrows"])
def test_typed_columns_keep_their_types(kind):
    table = pa.table(
        {
            "zoned": pa.array([10**9], pa.timestamp("s", "Asia/Kolkata")),
            "lasts": pa.array([90_000], pa.duration("ms")),
            "interval": pa.array([(0, 1, 5)], pa.month_day_nano_interval()),
            "clock": pa.array([datetime.time(0, 45)], pa.time64("us")),
        }
    )
    assert cells(WRITERS[kind](table)).equals(table)


def test_an_instant_in_orc_stays_an_instant():
    table = pa.table({"zoned": pa.array([10**18], pa.timestamp("ns", "UTC")), "weight": [1.5]})
    assert cells(as_orc(table)).equals(table)


@pytest.mark.parametrize(("start", "named"), [(b"FEA1\0\0\0\0", "Feather file of version 1"), (b"Obj\x01\x04", "Avro")])
def test_formats_that_are_named_and_not_read(start, named):
    with pytest.raises(ValueError, match=named):
        read_table(saved("log", start + bytes(range(200))))


@pytest.mark.parametrize("start", ["ORCID,", "ARROW1,", '{"exported": "today"}\nnote,'])
def test_a_csv_file_may_begin_like_another_format(start):
    assert read_table(saved("log", f"{start}arrival,item,weight\n7,a,x,2\n".encode())).weights.tolist() == [[[2]]]


def test_a_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(ROW.encode()))
    os.close(writing)
    with os.fdopen(reading):
        assert read_table(f"/dev/fd/{reading}").item_names == ["x"]


def test_json_values_stay_as_they_were_written():
    lines = b"""{"id": 123456789012345678901, "time": "2025-05-09T07:00:00+05:30", "fare": 1.50}
        {"fare": "$2", "id": "007", "time": 1e3, "paid": true}"""
    assert cells(lines).to_pydict() == {
        "id": ["123456789012345678901", "007"],
        "time": ["2025-05-09T07:00:00+05:30", "1e3"],
        "fare": ["1.50", "$2"],
        "paid": [None, "true"],
    }


def test_a_json_number_has_a_point_whatever_the_decimal_mark():
    lines = b'{"arrival": 1, "x": 1.234, "y": "2,5"}'
    assert read_table(saved("log", lines), decimal=",").weights.tolist() == [[[1.234, 2.5]]]


def test_an_item_may_first_appear_on_any_line(monkeypatch):
    monkeypatch.setattr(records, "ROWS_AT_ONCE", 2)
    rows = [{"x": 1}, {"x": 2}, {"x": None}, {"x": float("nan")}, {"y": 5}]
    lines = "\n".join(json.dumps({"arrival": f"a{at}"} | row) for at, row in enumerate(rows))
    assert read_table(saved("log", lines.encode())).weights.tolist() == [[[1, 0], [2, 0], [0, 0], [0, 0], [0, 5]]]


def test_a_null_weight_is_no_edge_and_an_unused_key_may_hold_anything():
    lines = ROW + '{"arrival": "a", "item": "y", "fare": 0, "weight": null, "tags": [{"a": 1}]}'
    assert read_table(saved("log", lines.encode())).weights.tolist() == [[[1, 0]]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_as_windows_saves_it(encoding):
    assert read_table(saved("log", ROW.replace("x", "Zoë").replace("\n", "\r\n").encode(encoding))).item_names == [
        "Zoë"
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('{"arrival": "b", "item": "x", "weight": "much"}', "'much' is not a number"),
        ('{"arrival": "b", "item": "x", "wieght": 2}', "the weight is empty"),
        ('{"arrival": null, "item": "x", "weight": 2}', "the arrival is empty"),
        ('{"arrival": "b", "item": ["x"], "weight": 2}', "'item' holds a list"),
        ('{"arrival": "b", "item": "\\ud83d", "weight": 2}', "half a character"),
        ('{"arrival": "b", "item": "x", "item": "y", "weight": 2}', "the key 'item' twice"),
        ('{"arrival": "b", "item": x}', "not valid JSON"),
        ("[1, 2]", "expected an object"),
    ],
)
def test_a_fault_in_json_is_named_with_its_true_line(row, cause):
    for content in (f"\n{ROW}\n{row}\n{ROW}", f"[\n{ROW},\n{row},\n{ROW}]"):
        with pytest.raises(ValueError, match=f"log, line 4: .*{cause}"):
            read_table(saved("log", content.encode()))


@pytest.mark.parametrize(
    "line", ['{"weights": {"x": 1}, "id": 1}', '{"weights": [1, 2]}', '{"reset": true}', '{"x": 1, "y": 2}', "[1, 2]"]
)
def test_requests_are_sent_to_standard_input(line):
    Path("requests.jsonl").write_text(f"{line}\n{line}\n")
    with pytest.raises(ValueError, match=r"line 1: .*standard input: lomar match MODEL -"):
        read_table("requests.jsonl")


def test_json_with_other_names_gets_the_usual_advice():
    saved("log", b'{"job": "a", "van": "x", "fare": 2}\n{"job": "a", "van": "y", "fare": null}')
    with pytest.raises(ValueError, match=r"the columns are 'job', 'van', 'fare'.*--column arrival"):
        read_table("log")
    table = read_table("log", columns={"arrival": "job", "item": "van", "weight": "fare"})
    assert table.weights.tolist() == [[[2, 0]]]


def test_a_long_file_of_other_objects_is_not_parsed_to_its_end(monkeypatch):
    monkeypatch.setattr(records, "ROWS_AT_ONCE", 2)
    with pytest.raises(ValueError, match=r"the columns are 'level', 'text'\. To mend"):
        read_table(saved("log", b'{"level": 1, "text": "a"}\n' * 4 + b'{"later": 1}'))


@pytest.mark.parametrize(("encoding", "cause"), [("hex", "not a known encoding"), ("utf-32", "is not utf-32")])
def test_a_wrong_encoding_is_named_and_does_not_concern_typed_files(encoding, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(saved("log", ROW.encode()), encoding=encoding)
    assert_whole(read_table(saved("log", as_orc(LOG)), encoding=encoding))
