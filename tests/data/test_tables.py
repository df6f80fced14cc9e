import datetime
import math
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from helpers.tables import HEAD, read
from pyarrow import parquet
from support import QUICK, evaluated, metrics, refusal, run

from lomar import read_table
from lomar.data.base import Stream
from lomar.data.lining_up import line_up
from lomar.data.logged import Logged
from lomar.data.tables import edges, formats, log, sheet, write_table
from lomar.matching import Problem

LONG = "episode,arrival,item,weight\nmon,a,007,1.5\nmon,a,NA,2\nmon,b,Zoë,0.25\ntue,a,NA,3\n"
WIDE = "episode,arrival,007,NA,Zoë\nmon,a,1.5,2,\nmon,b,,,0.25\ntue,a,,3,\n"


def assert_clean(table):
    assert table.weights.tolist() == [[[1.5, 2, 0], [0, 0, 0.25]], [[0, 3, 0], [0, 0, 0]]]
    assert (table.item_names, table.episode_names, table.lengths) == (["007", "NA", "Zoë"], ["mon", "tue"], [2, 1])


SAVED = {
    "clean": lambda text: text,
    **{code: lambda text, code=code: text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons and points": lambda text: text.replace(",", ";"),
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "headers": lambda text: text.replace("arrival", " ARRIVAL ").replace("weight", "Weight"),
    "title": lambda text: '"Arrival" log, 5" wide\n\n' + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "index": lambda text: "".join(f"{i or ''},{line}\n" for i, line in enumerate(text.splitlines())),
    "spaces": lambda text: text.replace(",", ", "),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(text, how):
    assert_clean(read(SAVED[how](text)))


@pytest.mark.parametrize(("name", "code"), [("Łódź Główna", "cp1250"), ("Москва центр", "cp1251")])
def test_other_code_pages(name, code):
    assert read(f"arrival,item,weight\na,{name},1\n".encode(code)).item_names == [name]


def test_what_may_be_a_slip_is_announced(monkeypatch):
    said = []
    monkeypatch.setattr(log.logger, "warning", lambda message, *values: said.append(message % values))
    Path("items.csv").write_text("item,capacity\nNorth,2\n")
    assert read("arrival,North,north\na,1,2\n", items="items.csv").capacity.tolist() == [2, 1]
    assert "does not list 'north'" in said[0]
    assert "look alike" in said[1]


def typed(text):
    cells = [line.split(",") for line in text.splitlines()]
    return [[float(c) if c and c != "007" and c[0].isdigit() else c or None for c in row] for row in cells]


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    data = book.create_sheet("data")
    for row in rows:
        data.append(row)
    book.save("log.xlsx")
    return read_table("log.xlsx")


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_xlsx_and_parquet(text):
    header, *rows = typed(text)
    assert_clean(workbook([["A title"], [], header, *rows]))
    parquet.write_table(pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), "log.parquet")
    assert_clean(read_table("log.parquet"))


@pytest.mark.parametrize("cell", ["=1+1", "#N/A", datetime.date(2026, 5, 1), True])
def test_a_spreadsheet_cell_that_is_no_number_is_not_taken_for_no_edge(cell):
    with pytest.raises(ValueError, match=r"line 2.*not a number"):
        workbook([["arrival", "x", "y"], ["a", cell, 1]])


def test_columns_can_be_mapped_and_others_are_reported():
    text = "job,van,fee,note\na,x,1,hello\n"
    table = read(text, columns={"arrival": "Job", "item": "van", "weight": "fee"})
    assert table.weights.tolist() == [[[1]]]
    assert "1 episode, 1 arrival " in table.describe()
    assert "not used: note" in table.describe()


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("9", "10"),
        ("9.5", "10"),
        ("1700000000000000001", "1700000000000000002"),
        ("9:05", "10:00"),
        ("11:00 AM", "1:00 PM"),
        ("2026-01-02 09:00", "2026-01-02T10:00:00"),
        ("2026-01-02T12:00+03:00", "2026-01-02T10:00Z"),
        ("2026-01-02 12:00 GMT+3", "2026-01-02 10:00 UTC"),
        ("31/01/2026", "01/02/2026"),
        ("12/31/2025 23:00", "1/1/2026 1:00"),
        ("02.01.2026", "01.02.2026"),
        ("2 Feb 2026", "1 Apr 2026"),
    ],
)
def test_arrivals_go_by_time(early, late):
    table = read(f"time,arrival,item,weight\n{late},b,x,1\n{early},a,x,2\n{late},b,y,3\n", period="none")
    assert table.weights.tolist() == [[[2, 0], [1, 3]]]


def test_what_is_ambiguous_can_be_settled():
    dates = "time,arrival,x\n01/02/2026,a,1\n02/01/2026,b,2\n"
    assert [read(dates, dayfirst=first).arrival_names for first in (True, False)] == [[["b"], ["a"]], [["a"], ["b"]]]
    assert [read("arrival;x\na;1.234\n", decimal=mark).weights.item() for mark in ".,"] == [1.234, 1234]
    assert read("arrival;x;y\na;1.234,5;2.000\n").weights.tolist() == [[[1234.5, 2000]]]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (HEAD + "a,x,0\n\nb,x,-1\n", 4, "negative"),
        (HEAD + "a,x,inf\n", 2, "infinite"),
        (HEAD + "a,x,1e999\n", 2, "infinite"),
        *((HEAD + f"a,x,{cell}\n", 2, "not a number") for cell in ("-", "many", "1_0", "5%")),
        (HEAD + "a,x,\n", 2, "weight is empty"),
        (HEAD + "a,,1\n", 2, "item is empty"),
        (HEAD + ",x,1\n", 2, "arrival is empty"),
        (HEAD + "a,x,1\na,x,2\n", 3, "two weights"),
        (HEAD + "a,x,1\nb,y,1\nb,x,1\na,y,1\n", 5, "scattered"),
        (HEAD + "a,x,1,5\n", 2, "4 cells"),
        (HEAD + 'a,"x,1\nb,y,2\n', 2, "quotation"),
        (HEAD + 'a,x,"1,234"\n', 2, "ambiguous"),
        (HEAD.encode() + b"a,Zo\xc3\xab,1\nb,Zo\xeb,1\n", 3, "not UTF-8"),
        ("time,arrival,x\n23:10,a,1\n23:50,b,1\n00:10,c,1\n", 4, "midnight"),
        (HEAD, 1, "no rows"),
        ("", 1, "empty"),
        ("job,item,weight\na,x,1\n", 1, "'arrival'"),
        ("arrival,item,fee\na,7,1\n", 1, "'weight'"),
        ("arrival,x,x\na,1,2\n", 1, "two columns"),
        ("arrival,x,y\na,1\n", 2, "2 cells"),
        ("arrival,x,\na,1,2\n", 2, "no name"),
        ("arrival,x\na,1\na,2\n", 3, "has a row already"),
        ("arrival,x\na,1\nTotal,1\n", 3, "sum"),
        ("arrival;x\na;1,5\nb;2.5\n", 3, "decimal mark"),
        ("time,arrival,x\n01/02/2026,a,1\n02/01/2026,b,2\n", 3, "dayfirst"),
        ("time,arrival,x\n9:00,a,1\nsoon,b,2\n", 3, "cannot be read"),
        ("time,arrival,x\n2026-01-01 09:00Z,a,1\n2026-01-01 10:00,b,2\n", 3, "time zone"),
        ("time,arrival,item,weight\n1,a,x,1\n2,a,y,1\n", 3, "two times"),
    ],
)
def test_what_is_wrong_is_named(text, line, cause):
    with pytest.raises(ValueError, match=rf"log\.csv, line {line}: .*{cause}"):
        read(text)


@pytest.mark.parametrize("content", [b"PAR1 rubbish", b"PK\x03\x04 rubbish", b"\xd0\xcf\x11\xe0", bytes(range(256))])
def test_damaged_files(content):
    with pytest.raises(ValueError, match=r"log\.csv"):
        read(content)


@pytest.mark.parametrize(
    ("module", "limit"), [(formats, "MAX_BYTES"), (sheet, "MAX_ROWS"), (edges, "MAX_EDGES"), (edges, "MAX_ITEMS")]
)
def test_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match="over the limit"):
        read(LONG)


def test_the_items_table():
    assert (read(LONG).capacity.tolist(), read(LONG).w_max.tolist()) == ([1] * 3, [math.inf] * 3)
    Path("items.csv").write_text("Item;Capacity;W max\nNA;2;3,5\n007;;inf\nspare;4;\n")
    table = read(LONG, items="items.csv")
    assert table.item_names == ["007", "NA", "Zoë", "spare"]
    assert (table.capacity.tolist(), table.w_max.tolist()) == ([1, 2, 1, 4], [math.inf, 3.5, math.inf, math.inf])
    for rows, cause in {"NA,1,2": "log.csv, line 5.*above", "NA,1.5,9": "whole", "NA,1,9\nNA,2,9": "twice"}.items():
        Path("items.csv").write_text(f"item,capacity,w_max\n{rows}\n")
        with pytest.raises(ValueError, match=cause):
            read(LONG, items="items.csv")


def test_writing_and_reading_back_changes_nothing():
    weights = np.random.default_rng(0).random((3, 6, 3)).round(0) / 3
    weights[1, 2] = weights[:, :, 0] = 0
    write_table("out.csv", weights, ["z", "=a", 'b,"c'])
    assert (read_table("out.csv").with_items(["z", "=a", 'b,"c']).weights == weights).all()
    assert ",=a" not in Path("out.csv").read_text()


@pytest.mark.parametrize("shape", [(20, 5, 2), (1, 100, 2)], ids=["episodes", "pool"])
def test_training_validation_and_test_share_no_arrival(shape):
    write_table("log.csv", np.arange(1.0, 201).reshape(shape), ["x", "y"])
    dataset = Logged("log.csv")
    held_out = dataset.validation(range(dataset.val_size)), dataset.test(range(dataset.test_size))
    seen = [set(part.weights.flatten().tolist()) for part in (dataset.train(Stream.TRAIN.rng(0), 500), *held_out)]
    assert [len(part) for part in seen] == [140, 30, 30]
    assert len(set.union(*seen)) == 200


def test_a_models_own_log_is_tested_on_its_held_out_part_and_another_whole():
    weights = np.random.default_rng(0).random((20, 6, 3))
    write_table("log.csv", weights, list("xyz"))
    run("train", *QUICK, "dataset=table", "dataset.path=log.csv", "dataset.capacity=2", "hydra.run.dir=r")
    assert evaluated("model=r") == metrics("r")["test"]
    write_table("new.csv", weights[17:, :, ::-1], list("zyx"))
    assert evaluated("model=r", "dataset=table", "dataset.path=new.csv") == metrics("r")["test"]
    assert "training" in refusal("evaluate", "dataset=table", "dataset.path=new.csv", "expert=threshold")

    write_table("log.csv", weights / 2, list("xyz"))
    Path("r/metrics.json").unlink()
    assert "has changed" in refusal("train", "resume=r")


def test_an_items_table_changes_only_what_it_gives():
    known = Problem.of(3, [2, 3, 4], [5, 6, 7], 9, ["Zoë", "NA", "007"])
    Path("items.csv").write_text("item,w_max\nNA,inf\n007,\n")
    table, problem = line_up(read(LONG, items="items.csv"), known, None, None, None)
    assert table.weights[0, 0].tolist() == [0, 2, 1.5]
    assert (problem.capacity.tolist(), problem.w_max.tolist()) == ([2, 3, 4], [5, math.inf, 7])
    with pytest.raises(ValueError, match="lacks: '7'"):
        line_up(read(LONG.replace("007", "7")), known, None, None, None)
