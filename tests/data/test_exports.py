"""Logs as other programs leave them: with totals, marks, merged cells, odd times, and in many files."""

import datetime
import math
import re
import uuid
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from helpers.tables import HEAD, read
from pyarrow import parquet

from lomar import read_table


@pytest.fixture
def said(monkeypatch):
    """The warnings so far, as one text."""
    lines = []
    monkeypatch.setattr("logging.Logger.warning", lambda _, message, *values: lines.append(message % values))
    return lambda: "\n".join(lines)


def timed(*times, **options):
    rows = "".join(f'{index},"{time}",1\n' for index, time in enumerate(times))
    return [int(name) for name in read(f"arrival,time,x\n{rows}", period="none", **options).arrival_names[0]]


@pytest.mark.parametrize(
    ("early", "late"),
    [
        ("09:30 31/01/2026", "14:05 31/01/2026"),
        ("11:50 PM, 2 Feb 2026", "12:10 AM, 3 Feb 2026"),
        ("Mon, 02 Feb 2026 23:00:00 +0100", "Mon, 02 Feb 2026 22:30:00 GMT"),
        ("Sat Jan 31 14:05:00 2026", "Mon Feb  2 09:00:00 2026"),
        ("31/Jan/2026:14:05:00 +0000", "01/Feb/2026:09:00:00 +0000"),
        ("December 31, 2025 11:00 p.m.", "January 1, 2026 1:00 a.m."),
        ("31.01.26 23:00", "01.02.26 01:00"),
        ("20260131T140500", "20260201T090000"),
        ("2026/1/31 14:05", "2026/2/1"),
        ("23:50", "24:10"),
        ("10:00:00.0000000001", "10:00:00.0000000002"),
    ],
)
def test_every_part_of_a_time_counts(early, late):
    assert (timed(early, late), timed(late, early)) == ([0, 1], [1, 0])


@pytest.mark.parametrize(
    ("times", "cause", "time_format"),
    [
        (("Mon 09:00", "Fri 09:00", "Sat 09:00"), "in full", None),
        (("31.01 09:00", "01.02 09:00"), "time_format", "%d.%m %H:%M"),
        (("Jan 31 23:50:00", "Feb 1 00:10:00"), "time_format", "%b %d %H:%M:%S"),
        (("26-01-31 09:00", "26-02-01 09:00"), "year comes first", "%y-%m-%d %H:%M"),
        (("2026-01-31 09:00", "10:00"), "in the format of", None),
        (("2026-01-31 09:00 EST", "2026-01-31 08:00 PST"), "cannot be read", None),
        (("Tue 2026-01-31 09:00", "Wed 2026-02-01 09:00"), "cannot be read", None),
        (("11:40 PM", "11:55 PM", "12:10 AM"), "line 4.*midnight", None),
        (("23:40", "23:38", "00:10", "00:05"), "midnight", None),
    ],
)
def test_a_time_that_would_need_a_guess_is_refused(times, cause, time_format):
    with pytest.raises(ValueError, match=cause):
        timed(*times)
    assert time_format is None or timed(*times[::-1], time_format=time_format) == [1, 0]


def test_a_format_without_a_year_does_not_run_into_the_next():
    with pytest.raises(ValueError, match="end of a month or year"):
        timed("Dec 31 23:50", "Jan 1 00:10", time_format="%b %d %H:%M")
    with pytest.raises(ValueError, match="time_format"):
        timed("Fri 09:00", "Sat 08:00", time_format="%a %H:%M")


def book(sheets, merge=()):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cells in merge:
        sheet.merge_cells(cells)
    return workbook


def test_a_spreadsheets_times_past_24_hours():
    workbook = book({"log": [["arrival", "time", "x"], ["a", 0.99, 1], ["b", 1.007, 2]]})
    for cell in ("B2", "B3"):
        workbook["log"][cell].number_format = "h:mm"
    workbook.save("log.xlsx")
    assert read_table("log.xlsx").arrival_names == [["a", "b"]]


def test_merged_cells_and_two_sheets_of_one_workbook():
    rows = [
        ["episode", "arrival", "item", "weight"],
        ["d1", "j1", "x", 3.125],
        [None, None, "y", 1],
        [None, "j2", "x", 2],
    ]
    items = [["item", "capacity"], ["x", 2], ["y", 0]]
    book({"vans": items, "log": rows}, merge=["A2:A4", "B2:B3"]).save("b.xlsx")
    for options in ({}, {"sheet": "log"}, {"decimal": ","}):
        table = read_table("b.xlsx", "b.xlsx", **options)
        assert (table.weights.tolist(), table.capacity.tolist()) == ([[[3.125, 1], [2, 0]]], [2, 0])
    book({"old": items, "new": [items[0], ["x", 5]], "log": rows[:2]}).save("b.xlsx")
    with pytest.raises(ValueError, match="`items_sheet`"):
        read_table("b.xlsx", "b.xlsx")
    assert read_table("b.xlsx", "b.xlsx", items_sheet="new").capacity.tolist() == [5]


FRAME = pd.DataFrame(
    [
        (f"d{d}", f"j{j}", van, 1.0 + (d * 7 + j * 3 + len(van) ** 2) % 11)
        for d in (1, 2)
        for j in (1, 2, 3)
        for van in ("n", "east", "sth")
    ],
    columns=["episode", "arrival", "item", "weight"],
)
DAY = FRAME[FRAME.episode == "d1"]


def assert_is(table, frame):
    found = table.with_items(["n", "east", "sth"])
    assert found is not None, table.item_names
    assert found.weights.ravel().tolist() == frame.weight.tolist()


def with_totals(frame, name):
    """A total for each arrival, and one for each day."""
    rows = []
    for day, own in frame.groupby("episode"):
        for job, edges in own.groupby("arrival"):
            rows += [*edges.values.tolist(), [day, job, name, edges.weight.sum()]]
        rows += [[day, name, van, weights.sum()] for van, weights in own.groupby("item").weight]
        rows.append([day, name, name, own.weight.sum()])
    return pd.DataFrame(rows, columns=frame.columns)


@pytest.mark.parametrize("name", ["All", "Grand Total", "Gesamtergebnis", "Итого", "合計", "Sous-total"])
def test_totals_are_left_out(name, said):
    for function in ("sum", "mean"):
        pivot = DAY.pivot_table("weight", "arrival", "item", function, margins=True, margins_name=name)
        assert_is(read(pivot.to_csv()), DAY)
    assert_is(read(with_totals(FRAME, name).to_csv(index=False)), FRAME)
    Path("items.csv").write_text(f"item,capacity\nn,1\neast,2\nsth,4\n{name},7\n")
    assert read(FRAME.to_csv(), items="items.csv").capacity.tolist() == [1, 2, 4]
    assert said().count("left out as a total") == said().count(name) == 7


def test_subtotals_and_a_grand_total(said):
    rows = ["arrival,a,b,ab total,c,d,cd total", "1,1,2,3,4,,4", "2,5,,5,1,1,2", "AM Total,6,2,8,5,1,6"]
    rows += ["3,1,1,2,,2,2", "4,,7,7,3,1,4", "PM Total,1,8,9,3,3,6", "Grand Total,7,10,17,8,4,12"]
    table = read("\n".join(rows))
    assert (table.item_names, table.arrival_names) == (list("abcd"), [list("1234")])
    renamed = re.sub(r"(?i)total", "heild", "\n".join(rows))
    assert len(read(renamed).item_names) == 6
    assert all(f"'{name} heild'" in said() for name in ("ab", "cd", "AM", "PM", "Grand"))


def test_a_total_under_an_unknown_name_is_pointed_out(said):
    assert "samtals" in read(with_totals(FRAME, "samtals").to_csv(index=False)).item_names
    assert "the item 'samtals' looks like a total" in said()
    assert "the arrival 'samtals' looks like a total" in said()
    Path("items.csv").write_text("item,capacity\nn,1\neast,2\nsth,4\nkopā,7\n")
    read(FRAME.to_csv(), items="items.csv")
    assert "'kopā' looks like a total" in said()


def test_data_that_only_resembles_a_total_is_kept(said):
    rng = np.random.default_rng(0)
    for _ in range(40):
        stars = pd.DataFrame(rng.integers(0, 6, (6, 4)), list("uvwxyz"), ["a", "b", "c", "Total Energies"])
        assert read(stars.rename_axis("arrival").to_csv()).weights[0].tolist() == stars.values.tolist()
    assert not said()
    assert read("arrival,Shell,BP,Total\na,1,2,9\nb,4,1,1\n").item_names == ["Shell", "BP", "Total"]
    assert "named like a total" in said()


@pytest.mark.parametrize("column", ["Unnamed: 3", "n_y", "capacity", "arrival_y", "(blank)"])
def test_what_joins_and_pivots_leave_is_pointed_out(column, said):
    read(f"arrival,n,n_x,{column}\na,1,5,2\n")
    assert column in said()


def test_headers_of_joined_files_are_left_out(said):
    assert_is(read("".join(day.to_csv(index=False) for _, day in FRAME.groupby("episode"))), FRAME)
    assert "line 11" in said()


def test_edges_grouped_by_item(said):
    assert_is(read(FRAME.sort_values("item", kind="stable").to_csv(index=False)), FRAME)
    assert not said()
    assert read(HEAD + "b,x,1\na,y,1\nb,y,1\n").arrival_names == [["b", "a"]]
    assert "first appearance" in said()


def test_a_matrix_with_a_blank_corner():
    matrix = DAY.pivot(index="arrival", columns="item", values="weight").rename_axis(index=None)
    matrix.to_parquet("log.parquet")
    matrix.to_excel("log.xlsx")
    pivot = "Sum of fee,Column Labels,,\nRow Labels" + matrix.to_csv()
    for table in (read(matrix.to_csv()), read(pivot), read_table("log.parquet"), read_table("log.xlsx")):
        assert_is(table, DAY)
    with pytest.raises(ValueError, match="'job'"):
        read(",job,item,weight\n0,7,1,5\n")


def test_marks_for_no_edge_and_unused_columns_of_any_type():
    assert read('"arrival","x","y"\n"a",3,NA\n"b",NaN,null\n').weights.tolist() == [[[3, 0], [0, 0]]]
    unused = {"raw": [b"\xff"] * 3, "list": [[1]] * 3, "map": [{"a": 1}] * 3, "id": [uuid.uuid4().bytes] * 3}
    used = {"arrival": list("abc"), "item": pa.array(list("xxy")).dictionary_encode(), "weight": [1, math.nan, None]}
    parquet.write_table(pa.table(used | unused | {"day": [datetime.date.max] * 3}), "log.parquet")
    table = read_table("log.parquet")
    assert (table.weights.tolist(), table.ignored_columns) == ([[[1, 0], [0, 0], [0, 0]]], [*unused, "day"])


def test_a_folder_of_files():
    Path("days").mkdir()
    DAY.drop(columns="episode").to_csv("days/day9.csv", index=False)
    FRAME[FRAME.episode == "d2"][["weight", "item", "arrival"]].to_parquet("days/day10.parquet", index=False)
    Path("days/items.csv").write_text("item,capacity\nn,3\neast,1\nsth,1\n")
    Path("days/_SUCCESS").touch()
    table = read_table("days", "days/items.csv")
    assert_is(table, FRAME)
    assert (table.episode_names, table.capacity[0]) == (["day9", "day10"], 3)

    FRAME.rename(columns={"episode": "day"}).to_parquet("parts", partition_cols=["day"], index=False)
    for options in ({}, {"columns": {"episode": "day"}}):
        assert_is(read_table("parts", **options), FRAME)
        assert read_table("parts", **options).episode_names == ["d1", "d2"]
    Path("days/day11.csv").write_text(HEAD + "a,n,1\na,east,lots\n")
    with pytest.raises(ValueError, match=r"day11\.csv, line 3.*not a number"):
        read_table("days", "days/items.csv")


def follow(text):
    """Read a log, taking the advice of each refusal as a user would. Return the table and the refusals."""
    own, columns, refusals = {"arrival": "job", "item": "van", "weight": "fare"}, {}, []
    for _ in range(4):
        try:
            return read(text, columns=columns), "\n".join(refusals)
        except ValueError as error:
            refusals.append(message := str(error))
        if line := re.search(r"add the line (\S+)", message):
            text = f"{line[1]}\n{text}"
        else:
            columns |= {role: own[role] for role in re.findall(r"dataset\.columns\.(\w+)=NAME", message)}
    pytest.fail("\n".join(refusals))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "seems to be no header"),
        ("arrival,item,fare\n", "the columns are 'arrival', 'item', 'fare'"),
        ("job,van,fare\n", "the columns are 'job', 'van', 'fare'"),
        ("arrival,van,fare\n", "wide form"),
    ],
)
def test_the_advice_of_a_refusal_works(header, cause):
    table, refusals = follow(header + "a,x,0.5\na,y,0.25\nb,x,0.75\n")
    assert table.weights.tolist() == [[[0.5, 0.25], [0.75, 0]]]
    assert cause in refusals


def test_other_refusals_name_their_cause():
    with pytest.raises(ValueError, match="standard input"):
        read('{"north": 3.0}\n')
    with pytest.raises(ValueError, match=r"column 'notes'.*is an item"):
        read("arrival,x,notes\na,1,checked\n")
    Path("items.csv").write_text("van,capacity\nx,2\n")
    with pytest.raises(ValueError, match=r"'van', 'capacity'.*lists the items 'item'"):
        read(HEAD + "a,x,1\n", items="items.csv")
